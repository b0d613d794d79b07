using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>
/// Half the unit deviance at mean eᶻ, for a power p from 1 (Poisson) to 2 (Gamma). With a = 2 − p, b = p − 1, A = e^(az),
/// B = y e^(−bz) and C = yᵃ, it is (A − C)/a + (B − C)/b. At a = 0 the first term is z − log y, and at b = 0 the second is y (log y − z).
/// </summary>
internal sealed class TweedieDevianceLoss : Loss
{
    /// <summary>Nearer than this to either end, the general formula cancels more than the end's formula is off.</summary>
    private const double NearEnd = 1e-8;

    private readonly double _a,
        _b;

    public TweedieDevianceLoss(double power)
    {
        _b =
            power - 1 < NearEnd ? 0
            : 2 - power < NearEnd ? 1
            : power - 1;
        _a = 1 - _b;
    }

    public override LabelDomain Domain => _a == 0 ? LabelDomain.Positive : LabelDomain.NonNegative;

    public override double? LargestCurvature => null;

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        // Each term is worked out where a result will go: log y, A and e^(−bz).
        Span<double> powers = stackalloc double[RowChunks.MostRows];
        Elementary.Log(chunk.Labels, chunk.Values);
        Exp(_a, chunk.Margins, chunk.Slopes);
        Exp(-_b, chunk.Margins, chunk.Curvatures);
        if (_b == 0)
            chunk.Labels.CopyTo(powers);
        else
            Exp(_a, chunk.Values, powers[..chunk.Values.Length]);

        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors();
        Vector512<double> overA = Vector512.Create(1 / _a),
            overB = Vector512.Create(1 / _b);
        for (var i = 0; i < margins.Length; i++)
        {
            var y = labels[i];
            var logRatio = margins[i] - values[i];
            var a = slopes[i];
            var b = y * curvatures[i];
            var c = powers.AsVectors()[i] & Vector512.GreaterThan(y, Vector512<double>.Zero);
            values[i] = (_a == 0 ? logRatio : (a - c) * overA) + (_b == 0 ? -y * logRatio : (b - c) * overB);
            slopes[i] = a - b;
            curvatures[i] = a * _a + b * _b;
        }
    }

    /// <summary>
    /// The conjugate of a sum is at most the sum of its terms' conjugates. Each takes a part of Δ in proportion to its curvature.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts)
    {
        double h = chunk.Curvatures[row],
            step = shifts[0] / h;
        double rising = Math.Max(0, h + _b * chunk.Slopes[row]),
            falling = chunk.Labels[row] == 0 ? 0 : Math.Max(0, h - _a * chunk.Slopes[row]);
        return (_a == 0 ? 0 : ExponentialGap(rising, _a * rising * step) / _a)
            + (_b == 0 ? 0 : ExponentialGap(falling, -_b * falling * step) / _b);
    }

    public override double BestBias(ColumnStatistics labels, int output) =>
        (labels.MeanLabel > 0 ? Math.Log(labels.MeanLabel) : Math.Log(Vanishing) / Math.Max(_a, 0.5)) - labels.MeanOffset;

    /// <summary>If all labels are 0, the bias alone takes the loss as near to 0 as one likes.</summary>
    public override double Negligible(ColumnStatistics labels, bool hasBias) =>
        labels.MeanLabel > 0 ? 1e-14 * Math.Pow(labels.MeanLabel, _a) / (_a * _b > 0 ? _a * _b : 1)
        : hasBias ? double.PositiveInfinity
        : 0;

    /// <summary>e^(scale·source)</summary>
    private static void Exp(double scale, Span<double> source, Span<double> result)
    {
        if (scale == 0)
        {
            result.Fill(1);
            return;
        }
        Vectors.Scale(scale, source, result);
        Elementary.Exp(result, result);
    }
}
