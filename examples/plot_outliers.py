"""Outliers and the columns behind them, beside EllipticEnvelope and IsolationForest.

Three of the 442 patients in scikit-learn's diabetes table get a wrong value that lies within
the range of its column. Each contradicts the patient's other blood values. EllipticEnvelope
ranks them about as high as sksos, but does not name the columns. IsolationForest, which splits
on one column at a time, ranks them among many ordinary patients. The other rows that sksos
flags are patients with very high triglycerides.
"""

import matplotlib.pyplot as plt
from scipy.stats import rankdata
from sklearn.covariance import EllipticEnvelope
from sklearn.datasets import load_diabetes
from sklearn.ensemble import IsolationForest

from sksos import PlantedSparseVector
from sksos.plotting import OutlierDisplay

patients = load_diabetes(as_frame=True, scaled=False).data
lipids = ["cholesterol", "ldl", "hdl", "ratio", "log_triglycerides"]
patients.columns = ["age", "sex", "bmi", "pressure", *lipids, "glucose"]
mistakes = {(50, "ldl"): 80, (150, "cholesterol"): 80, (250, "hdl"): 45}
for cell, error in mistakes.items():
    patients.loc[cell] += error
wrong = [row for row, _ in mistakes]

figure = plt.figure(figsize=(11, 9), layout="constrained")
models = [
    PlantedSparseVector(fit_intercept=True),
    EllipticEnvelope(random_state=0),
    IsolationForest(random_state=0),
]
for part, model in zip(figure.subfigures(3, height_ratios=[3, 2, 2]), models, strict=True):
    display = OutlierDisplay.from_estimator(model.fit(patients), patients, ax=part.subplots())
    circles = {"s": 120, "facecolors": "none", "edgecolors": "C0"}
    display.ax_.scatter(wrong, display.scores[wrong], **circles)
    ranks = rankdata(-display.scores, "max")[wrong].tolist()
    part.suptitle(f"{type(model).__name__}: the wrong rows, circled, rank {ranks}")
    print(part.get_suptitle())
figure.savefig("plot_outliers.png")
