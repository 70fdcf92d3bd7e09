from jaxccr import quantizers as quantizers
from jaxccr._errors import AccuracyWarning as AccuracyWarning
from jaxccr._errors import InputError as InputError
from jaxccr.engine.exposure import exposure as exposure
from jaxccr.engine.exposure import value as value
from jaxccr.engine.methods import Auto as Auto
from jaxccr.engine.methods import GaussHermite as GaussHermite
from jaxccr.engine.methods import MonteCarlo as MonteCarlo
from jaxccr.engine.methods import Quantization as Quantization
from jaxccr.engine.methods import Rectangle as Rectangle
from jaxccr.engine.methods import Sobol as Sobol
from jaxccr.engine.netting import NettingSet as NettingSet
from jaxccr.engine.profile import Profile as Profile
from jaxccr.io.runfile import load_run as load_run
from jaxccr.market.credit import Counterparty as Counterparty
from jaxccr.market.curves import Curve as Curve
from jaxccr.market.market import Market as Market
from jaxccr.market.market import Underlying as Underlying
from jaxccr.products.european import European as European
from jaxccr.risk.evaluate import evaluate as evaluate
from jaxccr.risk.results import Results as Results
from jaxccr.risk.run import Run as Run
from jaxccr.risk.xva import cva as cva

__version__: str
