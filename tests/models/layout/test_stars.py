import pytest

from apobin.models.layout.stars import Companion, Parameters, Star, spinning_at

TRIPLE = Parameters.of(Star(5800, 4.4, -0.1, 0.05, 3), Companion(0.4, spinning_at(50)), Companion(0.7, 9))


def test_the_vector_is_in_the_order_of_the_kernels_and_cannot_be_indexed():
    assert TRIPLE.vector.tolist() == [5800, 4.4, -0.1, 0.05, 3, 0.4, 1050, 0.7, 9]
    assert TRIPLE.vector[TRIPLE.places("feh", "mass3", "broadening1")].tolist() == [-0.1, 0.7, 3]
    with pytest.raises(TypeError):
        TRIPLE[0]


def test_a_star_has_either_a_vmacro_or_a_rotation():
    assert (TRIPLE.vsini.tolist(), TRIPLE.widths.tolist()) == ([0, 50, 0], [3, 50, 9])


def test_a_change_leaves_the_original_alone():
    other = TRIPLE.with_companions_exchanged().with_primary(TRIPLE.primary.but(teff=6000))
    assert (other.primary.teff, other.companions) == (6000, [Companion(0.7, 9), Companion(0.4, 1050)])
    assert (TRIPLE.primary.teff, TRIPLE.secondary.mass) == (5800, 0.4)


def test_the_companions_own_light_comes_last():
    lit = Parameters.of(TRIPLE.primary, TRIPLE.secondary._replace(light=0.5), Companion(0.7, 9))
    assert (lit.stars, lit.vector[9:].tolist(), lit.names[9:]) == (3, [0.5, 0], ("light2", "light3"))
    assert (lit.masses.tolist(), lit.widths.tolist()) == ([0.4, 0.7], [3, 50, 9])
    assert lit.without_own_light().vector.tolist() == TRIPLE.vector.tolist()


def test_a_fourth_star_is_refused():
    with pytest.raises(ValueError, match="One to three stars"):
        TRIPLE.with_companion(Companion(0.1, 3))
