"""Reading and writing files of channels, networks, precoders and results."""

from mccbench.scenarios.errors import DoubtfulReading
from mccbench.scenarios.files.formats.detect import read_document
from mccbench.scenarios.files.formats.markup import read_json, read_toml
from mccbench.scenarios.files.load.channels import load_channels
from mccbench.scenarios.files.load.networks import holds_networks, load_networks
from mccbench.scenarios.files.load.precoders import load_precoders
from mccbench.scenarios.files.load.several import fault_of
from mccbench.scenarios.files.results import check_result_path, result_records, save_results
from mccbench.scenarios.files.saving import atomic_write, save_channels, save_networks
from mccbench.scenarios.files.text import parse_matrix, read_text

__all__ = [
    "DoubtfulReading",
    "atomic_write",
    "check_result_path",
    "fault_of",
    "holds_networks",
    "load_channels",
    "load_networks",
    "load_precoders",
    "parse_matrix",
    "read_document",
    "read_json",
    "read_text",
    "read_toml",
    "result_records",
    "save_channels",
    "save_networks",
    "save_results",
]
