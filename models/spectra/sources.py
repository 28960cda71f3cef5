"""The public files from which the wide model is built, each known by its SHA-256. All are under the MIT licence."""

from typing import NamedTuple
from urllib.parse import quote

from . import published

# It stands for the computed networks in the checksum, and names the built model's folder. Raise it with any change to
# how the wide model is made or calibrated.
RECIPE = 1
_GITHUB = "https://raw.githubusercontent.com/"
# Copyright 2019 Yuan-Sen Ting.
_BINSPEC_PLUS = _GITHUB + "tingyuansen/binspec_plus/f78672117722f58d0a3ad8a8a133255e87d9e9d8/neural_nets/"
# Copyright 2018 Jessica Birky.
_SETTL = _GITHUB + "jbirky/apogee_tools/246bf530add6fb1f2b400c8eb01fd22d6f4859bd/libraries/BTSETTL/cannon_btsettl/"
_APSTAR = _GITHUB + "jbirky/apogee_tools/96b061691f7db8522a00619aa3229448a6e473d8/libraries/apstar_data/"


class Source(NamedTuple):
    """`folder` is the address under which the file `name` lies."""

    folder: str
    name: str
    sha256: str

    @property
    def url(self) -> str:
        return self.folder + quote(self.name)

    @property
    def repository(self) -> str:
        """Its owner and name, since two of them use the same names for their files."""
        return "/".join(self.folder.removeprefix(_GITHUB).split("/")[:2])


def _m_dwarf(apogee_id: str, sha256: str) -> Source:
    return Source(_APSTAR, f"apStar-r6-{apogee_id}.fits", sha256)


PUBLISHED = {name: Source(published.SOURCE, name, sha256) for name, sha256 in published.SHA256.items()}
EVOLVED_LINES = Source(
    _BINSPEC_PLUS, "NN_normalized_spectra.npz", "aec65fb155984dc731482ae5ca2626e9cb98b0ccf49de0e81256871bba0525cf"
)
EVOLVED_RADIUS = Source(
    _BINSPEC_PLUS, "NN_radius.npz", "0b67bf16b15e51a4797eaf1b392cb165c54b40f7ec4657f9a582d4614323a1c7"
)
# In the order in which `Settl.of` takes them.
SETTL = (
    Source(_SETTL, "500k_coeffs.npy", "950c783a24723fd06202baff6bf1aceb6547a4bf34fdb84d7926139da442118b"),
    Source(_SETTL, "500k_pivots.npy", "de320e110fc3812f66a8a4a27dea4ec28bdaa16ed095c05e9d77f190786c5a94"),
    Source(_SETTL, "500k_scales.npy", "1183faded00bdda53525d5f8011bb14eb18fe2ee2fda5499027a77d1bcb82107"),
    Source(_SETTL, "500k_wl.npy", "1ea5bb5b0cd6cbefaee8ade4399bc3df97cbf8d52ffc5c5b9e2419497abdad69"),
)
# Each real M dwarf's spectrum, with the Teff that is assumed for it.
M_DWARFS = {
    _m_dwarf("2M07140394+3702459", "218dd2116adb120ea7fff0e67bb29ba1f93be3e59f785bf76f3ba99ccf138a13"): 2718.0,
    _m_dwarf("2M11194647+0820356", "d2ab5b8fec2bd7071854a96c878ca1f2bc5c34dd9a1241414623bd472153e4d0"): 2760.0,
    _m_dwarf("2M23200703+1150071", "dddfeb87253fe46a8f33543d247f992383a29e04aea57d1d5649a43246490bc6"): 2849.0,
    _m_dwarf("2M14402293+1339230", "d0f264ad2b7103aafd532a44c5cde2ccb72ccdcb575974de0a6cb97ae0ce3f41"): 2865.0,
    _m_dwarf("2M22400144+0532162", "f9584fb31ba89f9de0b5ad960a68a2c373c48ac0d0ef74e7a9a49a8b80a85f24"): 2958.0,
}
ALL = (*PUBLISHED.values(), EVOLVED_LINES, EVOLVED_RADIUS, *SETTL, *M_DWARFS)
