"""What the page of one model says about how to read its tables and figures."""

HELD_OUT = (
    "Each of these {rows:,} rows was predicted by a part of the model that never trained on it, and likewise by the "
    "baselines. The same rows set the model's calibration and the weights of its parts, which flatters it a little."
)
TESTED = (
    "Nothing in the fit saw these rows, nor did the baselines, which learned from the same training rows as the model."
)
TOTAL = "The interval allows for the errors that the rows share, as that of paris predict --sum does."
DEVIANCE = (
    "The mean is scored by the {family} deviance{of_rate}, and lower is better. Explained is the share of the last "
    "line's deviance that is removed. A higher Gini means a better ranking, and actual / expected compares the totals."
)
RMSE = "The mean is scored by its RMSE, and lower is better. Explained is the share of the variance that is removed."
CRPS = "The CRPS scores the whole distribution, and lower is better. For it, a baseline is given {errors}."
GLM = "The GLM has a log link, a linear spline in each number and a ridge penalty, and no interactions."
WEIGHTS = "Every score and count uses the row weights."
CENSORED = (
    "{count:,} labels are censored. Each counts here as a draw of its true value, which comes from a simpler model, so "
    "the actual values are partly estimates."
)
BY_TENTH = (
    "The rows are sorted by the model's predicted {what}, and cut into groups with equal shares of the {volume}. A "
    "steep rise shows that the model separates low rows from high ones. The error bars are 95% intervals for "
    "independent rows, so if the model is unbiased, about 19 in 20 reach its expected value."
)
LORENZ = (
    "The Lorenz curve adds up the actual values from the lowest prediction to the highest. The further it sags, the "
    "better the ranking. The Gini is twice its area below the diagonal, and is not normalised."
)
DOUBLE_LIFT = (
    "The double lift chart sorts the rows by how far this model and {regression} disagree. The better of the two is "
    "the one that the actual values follow at both ends."
)
SCATTER = "Every one of these rows is drawn against its mean. On the black line, the two are equal."
SCATTER_CENSORED = "A censored label is a triangle at its written bound."
EXCEEDANCES = (
    "Expected is the sum of the probabilities that {rows} were given of lying beyond a threshold. If those are right "
    "and the rows are independent, the observed count lies in the likely range 99 times in 100."
)
EXCEEDANCES_CENSORED = (
    "The column called drawn counts the observed rows whose written bound leaves open which side they lie on."
)
CALIBRATED_HERE = "These rows also set the calibration, so it looks a little better here than it is."
IMPORTANCE = (
    "Each bar is how far the mean moves when one column's values are shuffled among the rows. It shows what the model "
    "uses, not what causes what. Related columns share their importance."
)
BY_INPUT = (
    "The held-out rows are grouped by each important input. The grey bars show each group's share of the {volume}. A "
    "run of error bars that miss the expected values shows an effect that the model has not learned."
)
EFFECTS = (
    "Each point is the average mean of a sample of rows, if all had that value and kept their other inputs (partial "
    "dependence). So it leaves out what related inputs add, which the groups above include. A curve runs from the "
    "lowest training value to the highest, and its first and last stretch may rest on 1% of the rows or fewer. Only "
    "the commonest 12 categories are shown."
)
RELATIVITIES = (
    "A relativity is that average as a multiple of the one at the base level, which is the commonest category or the "
    "median. The model has interactions, so the product of a row's relativities only approximates its rate."
)
POINT_ERRORS = "The table gives the RMSE of y_pred and of the baselines' means, in the target's unit."
POINT_IS_MEAN = "Here y_pred is the mean."
POINT_IS_RATE = "Here y_pred is the mean. A few large claims decide an RMSE, so go by the deviance."
POINT_IS_NOT_MEAN = (
    "y_pred may give up some overall accuracy for smaller errors on rare values. For a price or a total, use y_mean."
)
AHEAD = (
    "The column called ahead is the error in the backtests below. There, the average is that of the rows just before "
    "each backtest."
)
AUDIT = (
    "Each label was compared with what the other rows say that it should be. Only wrong rows were left out, of the "
    "fit and of every table and figure above. Rows count from 0, and audit.csv has them all. paris audit also checks "
    "the inputs."
)
