"""The routes that ask the model."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import FastAPI, Response
from fastapi import Query as Parameter

from slopespark.core.schemes import SCHEMES
from slopespark.errors import InputError
from slopespark.index.catalogue import item_search
from slopespark.limits import LONGEST_ID
from slopespark.predictor.list_request import ListOptions
from slopespark.predictor.results import Recommendation
from slopespark.service.routes import bodies
from slopespark.service.routes.json_route import answer
from slopespark.service.work.follower import Follower
from slopespark.service.work.list_requests import Asker, make_list
from slopespark.service.work.pool import Pool
from slopespark.service.work.queues import LIGHT, WORK_PER_ID, in_queue, query_work


def add_query_routes(app: FastAPI, follower: Follower) -> None:
    pool = Pool()

    @app.post("/predict", response_model=bodies.Predictions)
    async def predict(body: bodies.Predict) -> Response:
        version, predictor = follower.current
        asker = Asker(body.user, body.ratings)
        ratings = asker.ratings
        results = len(predictor._live.ids if body.items is None else body.items)
        return await _answer(
            version,
            query_work(predictor._live, asker.size(predictor._live), results),
            lambda: {"predictions": predictor.predict(ratings, body.items, scheme=body.scheme)},
        )

    @app.post("/recommend", response_model=bodies.Recommendations)
    async def recommend(body: bodies.Recommend) -> Response:
        version, predictor = follower.current
        if body.events is not None and not predictor._live.manifest.implicit:
            raise InputError("This model has ratings, not events. Give ratings.")
        asker = Asker(body.user, body.events or body.ratings)
        options = ListOptions._make(getattr(body, name) for name in ListOptions._fields)

        def reply(entries: list[Recommendation]) -> Response:
            return answer(version=version, recommendations=entries)

        return await make_list(pool, predictor, asker, options, reply)

    @app.post("/similar", response_model=bodies.Neighbours)
    async def similar(body: bodies.Similar) -> Response:
        version, predictor = follower.current
        work = query_work(predictor._live, 1, body.top)
        work += WORK_PER_ID * (len(body.candidates or ()) + len(body.exclude))

        def found() -> dict[str, Any]:
            answerer = predictor._answerer()
            selection = answerer.select(body.filters, body.candidates, body.exclude)
            return {"similar": answerer.similar(str(body.item), body.top, selection)}

        return await _answer(version, work, found)

    @app.post("/explain", response_model=bodies.Explanation)
    async def explain(body: bodies.Explain) -> Response:
        version, predictor = follower.current
        asker = Asker(body.user, body.ratings)
        ratings = asker.ratings

        def explained() -> dict[str, Any]:
            [prediction] = predictor.predict(ratings, [body.item], scheme=body.scheme)
            reasons = predictor.explain(ratings, body.item, scheme=body.scheme)
            return {"prediction": prediction, "reasons": reasons}

        return await _answer(
            version, query_work(predictor._live, 1, asker.size(predictor._live)), explained
        )

    @app.get("/items", response_model=bodies.Items)
    async def items(
        search: Annotated[str, Parameter(max_length=LONGEST_ID)] = "",
        top: Annotated[int, Parameter(ge=1, le=bodies.LONGEST_LIST)] = 10,
    ) -> Response:
        """The catalogue's items with these words in their titles or ids, most rated first."""
        version, predictor = follower.current

        def found() -> dict[str, Any]:
            table = item_search.search(predictor._live.index, search, top)
            rows = table.rename_columns(["item", "title", "raters"]).to_pylist()
            stock = predictor._live.snapshot().stock
            for row in rows:
                row["categories"] = stock.catalogue.entry(row["item"]).categories
                row["retired"] = stock.is_retired(row["item"])
            return {"items": rows}

        return await _answer(version, LIGHT, found)

    @app.get("/model")
    async def model() -> bodies.About:
        version, predictor = follower.current
        manifest = predictor._live.manifest
        return bodies.About(
            version=version,
            created=manifest.created,
            implicit=manifest.implicit,
            scale=None if manifest.implicit else manifest.scale,
            scheme=manifest.scheme,
            rank_by=manifest.rank_by,
            schemes=[] if manifest.implicit else list(SCHEMES),
            rankings=manifest.rankings,
            categories=predictor._live.index.catalogue.largest_first(),
            counts=manifest.counts,
            bytes=sum(file.bytes for file in manifest.files),
        )


async def _answer(version: str, work: int, find: Callable[[], dict[str, Any]]) -> Response:
    return await in_queue(work, lambda: answer(version=version, **find()))
