"""The usual way to sweep: a Hydra application that makes one MLflow run for each job."""

import hydra
import mlflow
import numpy as np
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig

ConfigStore.instance().store("job", {"level": 13.0, "samples": 1000, "uri": "???"})


@hydra.main(config_name="job", version_base=None)
def job(config: DictConfig) -> None:
    rng, walks, weights = np.random.default_rng(), np.zeros(config.samples), []
    while walks.size:
        walks += rng.exponential(2.0, walks.size) - rng.exponential(0.5, walks.size)
        weights.append(np.exp(-1.5 * walks[walks >= config.level]))
        walks = walks[walks < config.level]
    values = np.concatenate(weights)
    mlflow.set_tracking_uri(config.uri)
    with mlflow.start_run(experiment_id="0"):
        mlflow.log_params({"level": config.level, "samples": config.samples})
        mlflow.log_metrics({"estimate": values.mean(), "std_error": values.std() / np.sqrt(values.size)})


if __name__ == "__main__":
    job()
