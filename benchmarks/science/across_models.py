"""False alarms, completeness, errors and probabilities, for the published model and the second, both ways round."""

import numpy as np

from .figures import HIGH, LOW, covered, share


def one_way(bench, maker, fitter):
    def run(kind, count, snr=None):
        return bench.dwarfs(kind, count, snr, maker=maker, fitter=fitter)

    text, singles, survey = f"By the {fitter} model", run("single+", 300, (100, 500)), run("mix", 500)
    false = singles.multiple() & ~singles.flagged("model_uncertain")
    yield share(f"{text}: singles called multiple, without `model_uncertain`", false, LOW)
    yield share(f"{text}: singles flagged `overluminous`", singles.flagged("overluminous"), LOW)
    yield share(f"{text}: pairs with no offset found", run("no_offset", 150, (100, 400)).double_lined(), HIGH)
    yield share(f"{text}: twins with no offset `overluminous`", run("still_twins", 80).flagged("overluminous"), HIGH)
    survey = survey[~survey.called("unclassified")]
    seen, found = survey["true_seen"] > 1, survey.double_lined()
    binaries = survey[survey["true_bodies"] == 2]
    yield share(f"{text}: a survey's binaries called triple", binaries.called("sb2_hidden_third", "sb3"), LOW)
    for column in ("teff", "logg", "feh"):
        yield covered(text, survey[found == seen], column)
    unusual = run("any_feh", 300)
    unusual = unusual[unusual.called("single") & (unusual["true_feh"] < -0.43)]
    for column in ("logg", "feh"):
        yield covered(f"{text}, singles under [Fe/H] -0.43", unusual, column)
    yield covered(text, survey[survey.called("sb2") & (survey["true_bodies"] == 2) & seen], "q_spec", "q")
    for words, chosen in (("under 0.2", survey["p_multiple"] < 0.2), ("over 0.8", survey["p_multiple"] > 0.8)):
        stated = 100 * float(np.mean(survey["p_multiple"][chosen])) if chosen.any() else None
        yield share(f"{text}: true pairs where `p_multiple` is {words}", seen[chosen], stated)


def figures(bench):
    yield from one_way(bench, "second", "published")
    yield from one_way(bench, "published", "second")
