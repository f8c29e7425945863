"""The commands `predict`, `recommend` and `similar`."""

import argparse
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict

from slopespark.cli.display import print_json, table_lines
from slopespark.cli.flags import (
    Call,
    Commands,
    WrongCall,
    add_command,
    add_model,
    local_file,
    whole_number,
)
from slopespark.core.loops import dispatch
from slopespark.core.query.lists.ranking import DEFAULT_MIN_SUPPORT, RANKINGS
from slopespark.core.query.lists.relevance import disliked
from slopespark.core.schemes import SCHEMES
from slopespark.errors import quoted
from slopespark.index.index import Index
from slopespark.journal.journal import Journal
from slopespark.model.version import Version, published
from slopespark.predictor.checks.events import events_of
from slopespark.predictor.predictor import Predictor
from slopespark.predictor.results import Neighbour, Prediction, Reason, Recommendation

log = logging.getLogger(__name__)

ONE_SHOT_PATIENCE = 1.0  # A command asks only a few times, so it seldom repays loading numba.
REASONS_SHOWN = {"predictions": 10, "recommendations": 2}


def add_commands(commands: Commands) -> None:
    predict = _add_query(add_command(commands, "predict", run_predict))
    predict.add_argument(
        "--item", action="append", metavar="ID", help="an item to predict (default: all unrated)"
    )
    recommend = _add_query(add_command(commands, "recommend", run_recommend))
    _add_top(recommend)
    recommend.add_argument(
        "--rank-by", choices=RANKINGS, help="what orders the list (default: the model's)"
    )
    recommend.add_argument(
        "--candidates", nargs="+", action="extend", metavar="ID", help="list only from these items"
    )
    recommend.add_argument(
        "--exclude",
        nargs="+",
        action="extend",
        default=[],
        metavar="ID",
        help="never list these items",
    )
    recommend.add_argument(
        "--again", action="store_true", help="let the list hold the user's own items"
    )
    recommend.add_argument(
        "--min-support",
        type=whole_number(0),
        default=DEFAULT_MIN_SUPPORT,
        metavar="N",
        help="items with fewer raters or co-ratings rank last (default: %(default)s)",
    )

    similar = add_command(commands, "similar", run_similar)
    _add_source(similar)
    similar.add_argument("--item", required=True, metavar="ID", help="the item to start from")
    _add_top(similar)


def _add_top(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--top", type=whole_number(1), default=10, metavar="N", help="how many (default: 10)"
    )


def _add_source(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "--journal", type=local_file, metavar="FILE", help="take in its ratings too"
    )


def _add_query(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    _add_source(parser)
    who = parser.add_mutually_exclusive_group(required=True)
    who.add_argument("--user", metavar="ID", help="a user from the training data")
    who.add_argument(
        "--rate",
        nargs="+",
        action="extend",
        metavar="ITEM=RATING",
        help="a visitor's ratings, oldest first; for a model of events, just the items",
    )
    parser.add_argument("--scheme", choices=SCHEMES, help="(default: the model's, mostly weighted)")
    parser.add_argument(
        "--explain", action="store_true", help="show the ratings behind each result"
    )
    return parser


def _rating(text: str) -> tuple[str, float]:
    item, _, rating = text.rpartition("=")
    try:
        if item and math.isfinite(float(rating)):
            return item, float(rating)
    except ValueError:
        pass
    raise WrongCall(f"--rate: {quoted(text)} is not an item with a finite rating, such as 50=4.5")


def run_predict(call: Call) -> None:
    """Predict ratings for a user or a visitor."""
    version, predictor, ratings = _open(call)
    predictions = predictor.predict(ratings, call.item, scheme=call.scheme)
    _show(call, "predictions", predictions, version, predictor, ratings)


def run_recommend(call: Call) -> None:
    """List the best unrated items for a user or a visitor."""
    version, predictor, ratings = _open(call)
    listed = predictor.recommend(
        ratings,
        call.top,
        scheme=call.scheme,
        rank_by=call.rank_by,
        min_support=call.min_support,
        candidates=call.candidates,
        exclude=call.exclude,
        again=call.again,
    )
    _show(call, "recommendations", listed, version, predictor, ratings)


def run_similar(call: Call) -> None:
    """List the items that the same people rated as one item."""
    version, predictor = _predictor_of(call)
    if not (found := predictor.similar(call.item, call.top)):
        log.warning("The item %s is unknown, or shares no user with another", quoted(call.item))
    if call.json:
        print_json({"version": version.name, "similar": list(map(asdict, found))})
        return
    rows = [[n.item, n.title or "", f"{n.similarity:.3f}", f"{n.support:,}"] for n in found]
    header = ["item", _title_heading(found), "similarity", "support"]
    print(*table_lines([header, *rows], "<<>>"), sep="\n")


def _predictor_of(call: Call) -> tuple[Version, Predictor]:
    dispatch.patience = max(dispatch.patience, ONE_SHOT_PATIENCE)
    with published(call.model) as version:
        index = Index.of(version)
    if call.journal and not call.journal.is_file():
        raise WrongCall(f"{call.journal}: there is no such journal. Check the path.")
    predictor = Predictor(index, Journal(call.journal) if call.journal else None)
    predictor._storage.compactor.stop()  # The command would end before a round does.
    return version, predictor


def _open(call: Call) -> tuple[Version, Predictor, dict[str, float]]:
    version, predictor = _predictor_of(call)
    if call.user is not None:
        if not (ratings := predictor.ratings_of(call.user)):
            log.warning("The user %s is unknown, so nothing here is personal", quoted(call.user))
        return version, predictor, ratings
    manifest = version.manifest
    known = predictor._live.index_of
    if manifest.implicit:  # A rating is passed over, unless it is part of the id.
        events = [text if text in known else text.rpartition("=")[0] or text for text in call.rate]
        ratings = events_of(events, known)
    else:
        ratings = dict(map(_rating, call.rate))
        if len(ratings) < len(call.rate):
            raise WrongCall("--rate names an item twice. Keep one rating for each.")
    for item in ratings:
        if item not in known:
            effect = "for nothing" if manifest.implicit else "only towards the mean"
            log.warning("The item %s is unknown, and counts %s", quoted(item), effect)
    return version, predictor, ratings


def _show(
    call: Call,
    kind: str,
    results: Sequence[Prediction],
    version: Version,
    predictor: Predictor,
    ratings: dict[str, float],
) -> None:
    rated = not version.manifest.implicit  # With events, `because` holds all the reasons there are.
    reasons = [
        predictor.explain(ratings, result.item, scheme=call.scheme)
        if call.explain and rated
        else []
        for result in results
    ]
    clipped = rated and sum(not math.isclose(r.rating, r.unclipped, abs_tol=1e-12) for r in results)
    if clipped and not version.manifest.scale_declared:
        log.warning(
            "%d of the results were clipped to %s, the range of the training ratings. "
            "If the true scale is wider, train with --scale LOW HIGH.",
            clipped,
            version.manifest.scale,
        )
    if call.json:
        entries = [
            asdict(result) | ({"reasons": list(map(asdict, why))} if call.explain else {})
            for result, why in zip(results, reasons, strict=True)
        ]
        print_json(
            {
                "version": version.name,
                "scheme": call.scheme or version.manifest.scheme,
                kind: entries,
            }
        )
        return
    if not results:
        log.warning("There is no unrated item left")
    rank_by = getattr(call, "rank_by", None) or version.manifest.rank_by
    header, *lines = _table(results, lambda result: _why(result, predictor, ratings, rank_by))
    print(header)
    for line, why in zip(lines, reasons, strict=True):
        print(line, *_reason_lines(why, REASONS_SHOWN[kind]), sep="\n")


def _why(result: Prediction, predictor: Predictor, ratings: dict[str, float], rank_by: str) -> str:
    """The note beside a result."""
    manifest = predictor._live.manifest
    if isinstance(result, Recommendation) and result.again:
        return "again: you have had it"
    if isinstance(result, Recommendation) and result.popular and rank_by == "next":
        return "trending"
    if isinstance(result, Recommendation) and result.popular and manifest.implicit:
        return "popular; not from your items"
    if isinstance(result, Recommendation) and result.popular:
        return "popular and well liked; not from your ratings"
    if isinstance(result, Recommendation) and result.because:
        mean = sum(ratings.values()) / len(ratings)
        first = ratings[result.because[0]]
        live = predictor._live
        names = (live.titles[live.index_of[item]] or item for item in result.because[:2])
        verb = "rated" if disliked(first, mean, manifest.scale) else "liked"
        verb = "chose" if manifest.implicit else verb
        return f"because you {verb} {' and '.join(names)}"
    if result.fallback:
        return f"no evidence: fell back to the {result.fallback.replace('-', ' ')}"
    unclipped = f"{result.unclipped:.2f}"
    return "" if unclipped == f"{result.rating:.2f}" else f"clipped from {unclipped}"


def _table(results: Sequence[Prediction], note: Callable[[Prediction], str]) -> list[str]:
    rated = all(r.rating is not None for r in results)
    rows = [
        [r.item, r.title or "", f"{r.rating:.2f}" if rated else "", f"{r.support:,}", note(r)]
        for r in results
    ]
    header = ["item", _title_heading(results), "rating" if rated else "", "support", ""]
    return table_lines([header, *rows], "<<>><")


def _title_heading(results: Sequence[Prediction | Neighbour]) -> str:
    """A column that is blank throughout takes no room."""
    return "title" if any(result.title for result in results) else ""


def _reason_lines(reasons: list[Reason], most: int) -> list[str]:
    rows = [
        [
            f"{reason.share:.0%}",
            f"you gave {reason.title or reason.item} {reason.rating:g}, and {reason.support:,} who "
            f"rated both put this {abs(reason.deviation):.2f} "
            f"{'lower' if reason.deviation < 0 else 'higher'}",
        ]
        for reason in reasons[:most]
    ]
    if rest := reasons[most:]:
        share = sum(reason.share for reason in rest)
        rows.append([f"{share:.0%}", f"{len(rest):,} more of your ratings"])
    return [f"    {line}" for line in table_lines(rows, "><")]
