from unittest import mock

import pytest
from pyspark.sql import functions as F

from slopespark.batch import partitions
from slopespark.spark import train, update
from slopespark.spark.partitioner import by_partition
from tests import naive
from tests.examples import FOUR_USERS
from tests.models import stored_sums


@pytest.mark.parametrize("count", [1, 3, 55])
def test_each_number_has_its_own_partition(spark, count):
    rows = by_partition(spark.range(count).selectExpr("int(id) `partition`"), count)
    placed = rows.select("partition", F.spark_partition_id()).collect()
    assert sorted(placed) == [(number, number) for number in range(count)]


def test_executors_that_come_during_a_training_do_not_misplace_its_users(frame_of, tmp_path):
    with mock.patch.object(partitions, "partition_count", side_effect=[2, 3, 4]):
        train(frame_of(FOUR_USERS), tmp_path)
    changes = {user: {"A": 3} for user in FOUR_USERS}
    update(frame_of(changes), tmp_path)
    assert stored_sums(tmp_path) == naive.pair_sums(
        {u: r | {"A": 3} for u, r in FOUR_USERS.items()}
    )
