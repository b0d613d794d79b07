using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>Holds the user's loss to its contract, at labels and margins that the fit really meets.</summary>
internal sealed class UserLossCheck(ICustomLoss custom)
{
    /// <summary>The rows of each chunk whose derivatives are checked. It adds a few percent to the loss's cost.</summary>
    private const int RowsChecked = 3;

    /// <summary>The steps of the differences, as shares of the margin. The short one is for a curvature that changes within the long one.</summary>
    private const double LongStep = 1e-3,
        ShortStep = 1e-7;

    /// <summary>The share by which a curvature may be off. It only shapes steps, whereas the slope decides the answer.</summary>
    private const double CurvatureTolerance = 0.05;

    /// <summary>What rounding may do to a value and to a slope, as shares of the terms that may cancel in them.</summary>
    private const double ValueRounding = 1e-8,
        SlopeRounding = 1e-13;

    /// <summary>Throws unless the row's results are finite, and negative by no more than rounding.</summary>
    public void Row(in LossChunk chunk, int row)
    {
        var (value, slope, curvature) = (chunk.Values[row], chunk.Slopes[row], chunk.Curvatures[row]);
        if (!double.IsFinite(value + slope + curvature))
            throw Error(
                chunk,
                row,
                Invariant($"gives the value {value}, the slope {slope} and the curvature {curvature}"),
                "Fill in all three with finite numbers."
            );
        if (value < -ValueSlack(chunk, row))
            throw Error(chunk, row, Invariant($"gives the negative value {value:G6}"), "Subtract its least value for each label.");
        if (curvature < -SlopeSlack(chunk, row))
            throw Error(chunk, row, Invariant($"gives the negative curvature {curvature:G6}"), "The loss must be convex in the margin.");
    }

    /// <summary>Compares a few rows' derivatives with differences, and their conjugates with Fenchel's equality.</summary>
    public void Derivatives(in LossChunk chunk)
    {
        for (var row = 0; row < chunk.Count; row += chunk.Count / RowsChecked + 1)
        {
            if (!CurvatureMatches(chunk, row, LongStep, out _) && !CurvatureMatches(chunk, row, ShortStep, out var seen))
            {
                throw Error(
                    chunk,
                    row,
                    Invariant(
                        $"gives the curvature {chunk.Curvatures[row]:G6}, which does not match its slope's rate of change, {seen:G6},"
                    ),
                    "Give the second derivative by the margin, and smooth any corner of the loss."
                );
            }

            // At the edge of its domain, rounding may make the conjugate infinite.
            if (
                custom is ICustomLossWithConjugate
                && FenchelGap(chunk, row, chunk.Slopes[row]) is var gap
                && double.IsFinite(gap)
                && gap > ValueSlack(chunk, row)
            )
                throw ConjugateError(chunk, row, chunk.Slopes[row], "too high");
        }
    }

    /// <summary>loss(z) + loss*(slope) − slope·z, which is never negative for a true conjugate.</summary>
    public double FenchelGap(in LossChunk chunk, int row, double slope)
    {
        var conjugate = ((ICustomLossWithConjugate)custom).Conjugate(chunk.Labels[row], slope);
        var gap = chunk.Values[row] + conjugate - slope * chunk.Margins[row];
        return gap >= -ValueSlack(chunk, row)
            ? Math.Max(0, gap)
            : throw ConjugateError(chunk, row, slope, double.IsNaN(gap) ? "NaN" : "too low");
    }

    public InvalidOperationException Error(string problem) => new($"The CustomLoss {custom.GetType().Name} {problem}");

    private static double ValueSlack(in LossChunk chunk, int row) =>
        ValueRounding
        * (
            Math.Abs(chunk.Values[row])
            + (1 + Math.Abs(chunk.Labels[row]) + Math.Abs(chunk.Slopes[row])) * (1 + Math.Abs(chunk.Margins[row]))
        );

    private static double SlopeSlack(in LossChunk chunk, int row) =>
        SlopeRounding * (1 + Math.Abs(chunk.Labels[row]) + Math.Abs(chunk.Slopes[row]));

    /// <summary>It throws if the slope does not match: a convex function's secant lies between its slopes at the two ends, for any step.</summary>
    private bool CurvatureMatches(in LossChunk chunk, int row, double share, out double seen)
    {
        var (label, margin) = (chunk.Labels[row], chunk.Margins[row]);
        var step = share * (1 + Math.Abs(margin));
        Span<double> values = stackalloc double[2],
            slopes = stackalloc double[2],
            curvatures = stackalloc double[2];
        custom.Evaluate([label, label], [margin - step, margin + step], values, slopes, curvatures);
        seen = (slopes[1] - slopes[0]) / (2 * step);
        if (!double.IsFinite(values[0] + values[1] + seen + curvatures[0] + curvatures[1]))
            return true;

        var (secant, slack) = ((values[1] - values[0]) / (2 * step), ValueSlack(chunk, row) / step);
        if (secant < slopes[0] - slack || secant > slopes[1] + slack)
        {
            throw Error(
                chunk,
                row,
                Invariant($"gives the slope {chunk.Slopes[row]:G6}, which does not match its value's rate of change, {secant:G6},"),
                "Give the first derivative by the margin, of a convex loss."
            );
        }
        double least = Math.Min(chunk.Curvatures[row], Math.Min(curvatures[0], curvatures[1])),
            most = Math.Max(chunk.Curvatures[row], Math.Max(curvatures[0], curvatures[1])),
            rounding = SlopeSlack(chunk, row) / step;
        return seen >= (1 - CurvatureTolerance) * least - rounding && seen <= (1 + CurvatureTolerance) * most + rounding;
    }

    private InvalidOperationException ConjugateError(in LossChunk chunk, int row, double slope, string fault) =>
        Error(
            chunk,
            row,
            Invariant($"has a Conjugate for the slope {slope:G6} that is {fault}, and does not match its value"),
            "Give the supremum of slope * margin - loss, or infinity if there is none."
        );

    private InvalidOperationException Error(in LossChunk chunk, int row, string problem, string cure) =>
        Error(Invariant($"{problem} at the label {chunk.Labels[row]:G6} and the margin {chunk.Margins[row]:G6}. {cure}"));
}
