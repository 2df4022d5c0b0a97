"""range.toml: the instruments, the frames, the AUT, the probe, the cell and the data folder."""

from nearfar.config.loading import load_config
from nearfar.config.schema import RangeConfig
