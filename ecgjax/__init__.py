"""Train, evaluate and apply ECG arrhythmia classifiers.

`__init__.pyi` lists the public names, and docs/api.md describes them. Each is imported on first
use, so that `import ecgjax` loads neither JAX nor TFDS.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
