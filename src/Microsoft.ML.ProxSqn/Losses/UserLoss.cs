using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>The user's loss, with the safe answer to whatever its interface does not tell.</summary>
/// <param name="custom">The loss.</param>
/// <param name="replaced">The trainer's own, which knows the labels' domain and a bias to start from.</param>
/// <param name="reach">See <see cref="Loss.Reach"/>.</param>
internal sealed class UserLoss(ICustomLoss custom, Loss replaced, double reach = 1) : Loss
{
    /// <summary>Stands for a value that overflowed. It rules out the step, and unlike infinity it gives 0 for a row of no weight.</summary>
    private const double Overflow = 1e100;

    /// <summary>Beyond this margin the square of eᶻ is about to overflow, and a sound formula may give NaN.</summary>
    private const double LargestExponent = 300;

    private readonly UserLossCheck _check = new(custom);

    public override LabelDomain Domain => replaced.Domain;

    public override double Reach => reach;

    public override double? LargestCurvature => null;

    public override bool HasKink => true;

    public override bool HasConjugate => custom is ICustomLossWithConjugate;

    public override (double First, double Most) Majorization => (1, 1);

    /// <summary>The loss that a trainer minimizes: the user's if there is one, and otherwise its own.</summary>
    public static Loss Or(ICustomLoss? custom, Loss own) => custom is null ? own : new UserLoss(custom, own);

    /// <summary>The same loss, knowing how widely margins range for these labels.</summary>
    public UserLoss For(ColumnStatistics labels, bool hasBias) => new(custom, replaced, replaced.Spread(labels, hasBias));

    public override void Evaluate(in LossChunk chunk)
    {
        // A result that the user does not fill in then shows as NaN.
        var count = chunk.Count;
        Prepare(chunk.Values, count);
        Prepare(chunk.Slopes, count);
        Prepare(chunk.Curvatures, count);
        custom.Evaluate(
            chunk.Labels[..count],
            chunk.Margins[..count],
            chunk.Values[..count],
            chunk.Slopes[..count],
            chunk.Curvatures[..count]
        );

        var hasOverflowed = false;
        for (var i = 0; i < count; i++)
        {
            var (value, slope, curvature) = (chunk.Values[i], chunk.Slopes[i], chunk.Curvatures[i]);
            if (value is >= 0 and < Overflow && double.IsFinite(slope) && curvature is >= 0 and < double.PositiveInfinity)
                continue;
            if (value >= Overflow || (!double.IsFinite(value + slope + curvature) && IsExtreme(chunk.Margins[i])))
            {
                (chunk.Values[i], chunk.Slopes[i], chunk.Curvatures[i]) = (Overflow, Math.CopySign(Overflow, chunk.Margins[i]), Overflow);
                hasOverflowed = true;
                continue;
            }
            _check.Row(chunk, i);
            chunk.Curvatures[i] = Math.Max(0, curvature);
        }
        if (!hasOverflowed)
            _check.Derivatives(chunk);
    }

    /// <summary>Steps never go where the loss overflows, but the model without features may be there.</summary>
    public void CheckNullLoss(double loss, long rows)
    {
        if (!(loss * rows < Overflow / 2))
            throw _check.Error("overflows for the model without features. Write it so that it does not, or scale the label down.");
    }

    /// <summary>A flat row gets slope²/value, which for Huber's loss is about δ/|r|, as in iteratively reweighted least squares.</summary>
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Curvatures[i] == 0 && chunk.Values[i] > 0)
                chunk.Curvatures[i] = majorization * chunk.Slopes[i] * chunk.Slopes[i] / chunk.Values[i];
        }
    }

    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts)
    {
        var slope = chunk.Slopes[row] + shifts[0];
        return shifts[0] == 0 ? 0
            : !double.IsFinite(slope) ? double.PositiveInfinity
            : _check.FenchelGap(chunk, row, slope);
    }

    public override double BestBias(ColumnStatistics labels, int output) => replaced.BestBias(labels, output);

    public override double Negligible(ColumnStatistics labels, bool hasBias) => replaced.Negligible(labels, hasBias);

    private static void Prepare(Span<double> results, int count)
    {
        results[..count].Fill(double.NaN);
        results[count..].Clear();
    }

    /// <summary>Whether only a trial step that went astray can have led to this margin.</summary>
    private bool IsExtreme(double margin) => !(Math.Abs(margin) < (Domain == LabelDomain.Real ? Overflow : LargestExponent));
}
