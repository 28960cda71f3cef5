"""The forward model in torch: the readable definition that the compiled kernels are tested against."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY, SHARPENING, grid_wavelength
from ..layout.stars import RADIUS_INPUTS, SURFACE_INPUTS, Labels, Star, split_system
from .bundle import REFERENCE_WAVELENGTH, SEQUENCE_TOP, SOLAR_LOGG, TWIN_RATIO, Bundle
from .continuum import Continuum
from .gray import light_across
from .networks import DenseNetwork, PixelNetworks
from .settings import EVOLVED_MASSES, MAIN, Network, shares_at

_MARGIN = 256


def rotation_profile(width: Tensor) -> Tensor:
    """Gray's profile for v sin i = `width` pixels, with each strip of the disc shared between two pixels."""
    x = torch.linspace(-0.999, 0.999, 1000, dtype=torch.float64)
    light: Tensor = light_across(x)
    reach = int(width) + 1
    shares = torch.clamp(1 - torch.abs(torch.arange(-reach, reach + 1)[:, None] - x * width), min=0.0)
    return shares @ light / light.sum()


def _interpolate(wanted: Tensor, pixels: Tensor, flux: Tensor) -> Tensor:
    wanted = torch.clamp(wanted, pixels[0], pixels[-1])
    left = (torch.searchsorted(pixels, wanted.detach(), right=True) - 1).clamp(max=len(pixels) - 2)
    fraction = (wanted - pixels[left]) / (pixels[left + 1] - pixels[left])
    return flux[left] + fraction * (flux[left + 1] - flux[left])


def _b_spline(places: Tensor, coefficients: Tensor) -> Tensor:
    knots = places.detach().floor().long()[:, None] + torch.arange(-1, 3)
    distance = (places[:, None] - knots).abs()
    weights = ((2 - distance).clamp(min=0) ** 3 - 4 * (1 - distance).clamp(min=0) ** 3) / 6
    return (weights * coefficients[knots.clamp(0, len(coefficients) - 1)]).sum(1)


def _as_tensor(labels: Labels | Tensor | Sequence[float]) -> Tensor:
    return torch.as_tensor(labels.vector if isinstance(labels, Labels) else labels, dtype=torch.float64)


class Emulator(nn.Module):
    """Spectra of one to three stars of one age and composition (El-Badry et al. 2018, Section 2.2).

    A system's labels are laid out as in `layout.stars.Labels`. Each dwarf takes the network of its own Teff. `network`
    is the primary's, by default the main one: see `fitting.isochrone.Isochrone` for what an evolved one changes.
    """

    def __init__(self, bundle: Bundle, network: Network | None = None) -> None:
        super().__init__()
        self.sequence = bundle.settings.sequence
        self.network = network = network or self.sequence[0]
        self.evolved = network not in self.sequence
        kinds = {
            each.name: DenseNetwork if bundle.shares_neurons(each.name) else PixelNetworks
            for each in (*self.sequence, network)
        }
        self.lines = nn.ModuleDict({name: kind(bundle, name) for name, kind in kinds.items()})
        self.surface = PixelNetworks(bundle, "surface")
        self.radius = DenseNetwork(bundle, bundle.part_of(network, "radius"))
        self.secondary = DenseNetwork(bundle, bundle.part_of(network, "secondary"))
        self.continuum = Continuum(bundle.settings.chips, bundle.arrays["continuum_pixels"])
        self.per_wavelength = (REFERENCE_WAVELENGTH / grid_wavelength()[self.continuum.grid_index]) ** 2
        self.requires_grad_(False)

    def companion(self, primary: Tensor, q: Tensor) -> Tensor:
        """Teff and log g of a star of `q` times the mass of the `primary`, which has at least teff, logg and feh."""
        inputs, units = primary[RADIUS_INPUTS], torch.tensor([1000.0, 1.0], dtype=torch.float64)
        own_teff, own_logg, feh = inputs
        if self.evolved:
            top = torch.cat([torch.tensor(SEQUENCE_TOP, dtype=torch.float64), feh[None]])
            ratio = q * self._mass(inputs).clamp(*EVOLVED_MASSES) / self._mass(top)
            on_sequence: Tensor = self.secondary(torch.cat([top, ratio])) * units
            return on_sequence
        predicted = self.secondary(torch.cat([inputs, q[None]])) * units
        twin = self.secondary(torch.cat([inputs, torch.ones_like(q)[None]])) * units
        t = torch.clamp((q - TWIN_RATIO) / (1 - TWIN_RATIO), min=0.0)
        teff, logg = predicted + t * t * (3 - 2 * t) * (torch.stack([own_teff, own_logg]) - twin)
        return torch.stack([torch.minimum(teff, own_teff), torch.maximum(logg, own_logg)])

    def _mass(self, inputs: Tensor) -> Tensor:
        _, logg, _ = inputs
        mass: Tensor = 10 ** (logg - SOLAR_LOGG) * self.radius(inputs) ** 2
        return mass

    def star_labels(self, labels: Labels | Tensor | Sequence[float]) -> list[Tensor]:
        """The five labels of each star of a system."""
        primary, companions, _ = split_system(_as_tensor(labels))
        stars = [primary]
        for q, vmacro in companions:
            teff, logg = self.companion(primary, q)
            stars.append(torch.stack(Star(*primary).but(teff=teff, logg=logg, broadening=vmacro)))  # type: ignore[arg-type]
        return stars

    def normalized(self, star: Tensor, primary: bool = False) -> Tensor:
        """One star's normalised flux. The rows of a table of stars all take the main network."""
        if star.ndim > 1 or (primary and self.evolved):
            flux: Tensor = self.lines[MAIN if star.ndim > 1 else self.network.name](star)
            return flux
        shares = shares_at(self.sequence, Star(*star).teff)
        return torch.stack([share * self.lines[network.name](star) for network, share, _ in shares]).sum(0)

    def star_flux(self, star: Tensor, primary: bool = False) -> Tensor:
        """Rest-frame flux of one star at a fixed distance."""
        continuum = self._continuum_of(self.surface(star[SURFACE_INPUTS]), np.ones(len(self.continuum.anchors)))
        flux: Tensor = self.radius(star[RADIUS_INPUTS]) ** 2 * self.normalized(star, primary) * continuum
        return flux * torch.from_numpy(self.per_wavelength)

    def star_fluxes(self, labels: Labels | Tensor | Sequence[float]) -> list[Tensor]:
        """The same for each star of a system, with the companions' own light if they have it."""
        fluxes = [self.star_flux(star, primary=not k) for k, star in enumerate(self.star_labels(labels))]
        *_, lights = split_system(_as_tensor(labels))
        for k, light in enumerate(lights, 1):
            fluxes[k] = fluxes[k] * torch.exp(light)
        return fluxes

    def shift(self, flux: Tensor, velocity: Tensor, vsini: Tensor, smooth: bool) -> Tensor:
        """The flux goes straight across the gaps between chips, and is level past their ends."""
        pixels = torch.from_numpy(self.continuum.grid_index).double()
        wanted = pixels - velocity / PIXEL_VELOCITY
        profiles = [rotation_profile(vsini / PIXEL_VELOCITY)] if vsini > 0 else []
        profiles += [torch.tensor([-SHARPENING, 1 + 2 * SHARPENING, -SHARPENING], dtype=torch.float64)] * smooth
        if profiles:
            grid = torch.arange(int(pixels[0]) - _MARGIN, int(pixels[-1]) + _MARGIN, dtype=torch.float64)
            flux, pixels = _interpolate(grid, pixels, flux), grid
        for profile in profiles:
            flux, pixels = flux.unfold(0, len(profile), 1) @ profile, pixels[len(profile) // 2 : -(len(profile) // 2)]
        return _b_spline(wanted - pixels[0], flux) if smooth else _interpolate(wanted, pixels, flux)

    def forward(
        self,
        labels: Labels | Tensor | Sequence[float],
        velocities: Tensor | Sequence[float],
        weight: FloatArray | None = None,
        vsini: Tensor | Sequence[float] | None = None,
        smooth: bool = False,
    ) -> Tensor:
        """Normalised spectrum. `weight` is the observation's inverse variance, and `vsini` each star's rotation.

        The stars are shifted linearly, as the paper's authors do; or if `smooth`, by a B-spline, as the fits do.
        """
        fluxes = self.star_fluxes(labels)
        shifts = torch.as_tensor(velocities, dtype=torch.float64)
        spins = torch.as_tensor([0.0] * len(fluxes) if vsini is None else vsini, dtype=torch.float64)
        shifted = [self.shift(flux, v, spin, smooth) for flux, v, spin in zip(fluxes, shifts, spins, strict=True)]
        total = torch.stack(shifted).sum(0)
        anchors = self.continuum.anchors
        return total / self._continuum_of(total, np.ones(len(anchors)) if weight is None else weight[anchors])

    def _continuum_of(self, flux: Tensor, anchor_weight: FloatArray) -> Tensor:
        geometry = self.continuum
        projection = torch.from_numpy(geometry.projection(anchor_weight.astype(np.float64)))
        powers, at_anchors = torch.from_numpy(geometry.powers), flux[geometry.anchors]
        return torch.cat(
            [
                (projection[:, anchors] @ at_anchors[anchors]) @ powers[:, chip]
                for chip, anchors in zip(geometry.chips, geometry.chip_anchors, strict=True)
            ]
        )
