"""Print the paper's table beside ours, by its own protocol, for the data at hand."""

from benchmarks.jobs import evaluate_job
from benchmarks.workspace import at_hand, file_of
from slopespark.spark.session import spark_session

# Table 1 of Lemire and Maclachlan (2005): All-But-One MAE on a scale of width 1.
PAPER = {
    "bipolar": {"eachmovie": 0.194, "ml-1m": 0.188},
    "weighted": {"eachmovie": 0.198, "ml-1m": 0.188},
    "basic": {"eachmovie": 0.200, "ml-1m": 0.188},
    "bias-from-mean": {"eachmovie": 0.203, "ml-1m": 0.191},
    "adjusted-cosine": {"eachmovie": 0.209, "ml-1m": 0.198},
    "user-average": {"eachmovie": 0.231, "ml-1m": 0.208},
    "pearson": {"eachmovie": 0.194, "ml-1m": 0.190},
    "variance": {},
}


def main() -> None:
    names = at_hand("ml-1m", "eachmovie")
    with spark_session() as spark:
        results = {
            name: evaluate_job(spark, file_of(name), None, protocol="paper", scheme="all")
            for name in names
        }
    print("| NMAE |" + "".join(f" {name}: ours | paper | difference |" for name in names))
    print("|---|" + "--:|" * 3 * len(names))
    for scheme, printed in PAPER.items():
        cells = []
        for name, result in results.items():
            ours, (low, high) = result["schemes"][scheme], result["scale"]
            cells.append(f"{ours['nmae']:.3f} ± {ours['mae_spread'] / (high - low):.3f}")
            theirs = printed.get(name)
            cells += [f"{theirs:.3f}", f"{ours['nmae'] - theirs:+.3f}"] if theirs else ["", ""]
        print(f"| `{scheme}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
