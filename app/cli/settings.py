"""The flags of the analysis, which follow from the declarations in `Settings`."""

import functools
import inspect
from dataclasses import replace
from typing import Any

import nearfar
from nearfar.analysis.core.settings import DECLARED, Settings
from nearfar.cli.options import Command, declared_option, with_parameters
from nearfar.cli.reading import is_run


def with_settings(function: Command) -> Command:
    """A command with a flag for each setting, which it gets together as its argument `settings`.

    A flag that the command has already stays its own, and so does --freq.
    """
    own = dict(inspect.signature(function).parameters)
    del own["settings"]
    names = [name for name in DECLARED if name not in (*own, "frequencies")]

    @functools.wraps(function)
    def command(**given: Any) -> None:
        settings = Settings.from_text({name: given.pop(name) for name in names})
        if isinstance(settings.background, str) and is_run(settings.background):
            settings = replace(settings, background=nearfar.read_run(settings.background))
        function(settings=settings, **given)

    return with_parameters(command, [*own.values(), *map(_flag, names)])


def _flag(name: str) -> inspect.Parameter:
    flag = declared_option(DECLARED[name])
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
