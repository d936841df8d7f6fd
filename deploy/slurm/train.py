"""Train on workers that Slurm starts. Every node must see the corpus, the model and this Python."""

import argparse
import logging
import os
import signal
import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import dhmm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus")
    parser.add_argument("model")
    parser.add_argument("--lexicon")
    parser.add_argument("--recipe", default="auto")
    parser.add_argument("--jobs", type=int, default=4, help="Slurm jobs of workers")
    parser.add_argument("--cores", type=int, default=16, help="workers in each job")
    parser.add_argument("--queue", help="the Slurm partition")
    parser.add_argument("--account")
    parser.add_argument("--walltime", default="24:00:00", help="of each job of workers")
    parser.add_argument("--interface", help="the network that joins the nodes, such as ib0")
    options = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("dhmm").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # Unwinding cancels the workers' jobs.

    cluster = SLURMCluster(
        job_name="dhmm-workers",
        cores=options.cores,
        processes=options.cores,
        memory=f"{2 * options.cores}GiB",
        queue=options.queue,
        account=options.account,
        walltime=options.walltime,
        interface=options.interface,
        # Other users can reach these ports, so use TLS with keys made for this run alone.
        security=True,
        shared_temp_directory=os.getcwd(),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        # A fixed size, in which jobs that end are replaced.
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        trained = dhmm.train(
            options.corpus,
            options.model,
            lexicon=options.lexicon,
            recipe=options.recipe,
            client=client,
        )
    print(trained)


if __name__ == "__main__":
    try:
        main()
    except dhmm.DhmmError as error:
        sys.exit(f"error: {error}")
