"""The works that a result can rest on, as BibTeX and as they are cited in a sentence."""

from typing import NamedTuple


class Reference(NamedTuple):
    """`authors` are in BibTeX's form. A work with no `journal` is software."""

    authors: str
    year: int
    title: str
    journal: str = ""
    volume: int = 0
    page: int | str = 0

    @property
    def names(self) -> str:
        first, *others = self.authors.split(" and ")
        return first.partition(",")[0].strip("{}") + " et al." * bool(others)

    def bibtex(self, key: str, version: str) -> str:
        where = {"journal": self.journal, "volume": self.volume, "pages": self.page}
        fields = {"author": self.authors, "title": f"{{{self.title}}}", "year": self.year}
        fields |= where if self.journal else {"note": f"Software, version {version}"}
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
        return f"@{'article' if self.journal else 'misc'}{{{key},\n{lines}}}"


def _release(author: str, year: int, title: str, volume: int, page: int) -> Reference:
    return Reference(f"{author} and others", year, title, "ApJS", volume, page)


REFERENCES = {
    "apobin": Reference("{The apobin authors}", 2026, "apobin"),
    "ElBadry2018": Reference(
        "El-Badry, K. and others", 2018,
        "Discovery and characterization of 3000+ main-sequence binaries from APOGEE spectra", "MNRAS", 476, 528,
    ),
    "Majewski2017": Reference(
        "Majewski, S. R. and others", 2017,
        "The Apache Point Observatory Galactic Evolution Experiment (APOGEE)", "AJ", 154, 94,
    ),
    "Ting2019": Reference(
        "Ting, Y.-S. and Conroy, C. and Rix, H.-W. and Cargile, P.", 2019,
        "The Payne: Self-consistent ab initio Fitting of Stellar Spectra", "ApJ", 879, 69,
    ),
    "Ness2015": Reference(
        "Ness, M. and Hogg, D. W. and Rix, H.-W. and Ho, A. Y. Q. and Zasowski, G.", 2015,
        "The Cannon: A data-driven approach to Stellar Label Determination", "ApJ", 808, 16,
    ),
    "Choi2016": Reference(
        "Choi, J. and Dotter, A. and Conroy, C. and Cantiello, M. and Paxton, B. and Johnson, B. D.", 2016,
        "Mesa Isochrones and Stellar Tracks (MIST). I. Solar-scaled Models", "ApJ", 823, 102,
    ),
    "Allard2012": Reference(
        "Allard, F. and Homeier, D. and Freytag, B.", 2012,
        "Models of very-low-mass stars, brown dwarfs and exoplanets",
        "Philosophical Transactions of the Royal Society A", 370, 2765,
    ),
    "ForemanMackey2013": Reference(
        "Foreman-Mackey, D. and Hogg, D. W. and Lang, D. and Goodman, J.", 2013,
        "emcee: The MCMC Hammer", "PASP", 125, 306,
    ),
    "PriceWhelan2017": Reference(
        "Price-Whelan, A. M. and Hogg, D. W. and Foreman-Mackey, D. and Rix, H.-W.", 2017,
        "The Joker: A Custom Monte Carlo Sampler for Binary-star and Exoplanet Radial Velocity Data", "ApJ", 837, 20,
    ),
    "Gaia2016": Reference("{Gaia Collaboration}", 2016, "The Gaia mission", "A\\&A", 595, "A1"),
    "DR12": _release(
        "Alam, S.", 2015,
        "The Eleventh and Twelfth Data Releases of the Sloan Digital Sky Survey: Final Data from SDSS-III", 219, 12,
    ),
    "DR13": _release("Albareti, F. D.", 2017, "The 13th Data Release of the Sloan Digital Sky Survey", 233, 25),
    "DR14": _release("Abolfathi, B.", 2018, "The Fourteenth Data Release of the Sloan Digital Sky Survey", 235, 42),
    "DR16": _release("Ahumada, R.", 2020, "The 16th Data Release of the Sloan Digital Sky Surveys", 249, 3),
    "DR17": _release("{Abdurro'uf}", 2022, "The Seventeenth Data Release of the Sloan Digital Sky Surveys", 259, 35),
}  # fmt: skip
