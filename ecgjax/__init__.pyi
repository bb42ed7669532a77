from . import losses as losses
from . import models as models
from . import runtime as runtime
from .config.loading import base_config as base_config
from .config.loading import load_config as load_config
from .errors import EcgjaxError as EcgjaxError
from .inference.saved_model import load_model as load_model
from .jobs.annotate import annotate as annotate
from .jobs.compare import compare as compare
from .jobs.compile import compile as compile
from .jobs.evaluate import evaluate as evaluate
from .jobs.explain import explain as explain
from .jobs.export import export as export
from .jobs.load_data import load_data as load_data
from .jobs.lr_find import lr_find as lr_find
from .jobs.predict import predict as predict
from .jobs.prepare import prepare as prepare
from .jobs.register import register as register
from .jobs.save_model import save_model as save_model
from .jobs.score import score as score
from .jobs.simulate import simulate as simulate
from .jobs.sweep import sweep as sweep
from .jobs.train import train as train
from .kernels.accelerating import accelerate as accelerate
from .records.whole import read as read

__version__: str
