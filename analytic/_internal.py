"""What ``validation`` uses of this package beyond its public names. ``_internal.pyi`` lists them.

None of it is promised to anyone else. Each name is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("analytic", __file__)
