"""The paper's algorithms and the strategies around them, free of scikit-learn."""
