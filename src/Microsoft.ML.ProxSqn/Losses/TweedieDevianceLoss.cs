using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>
/// Half the unit deviance at mean eᶻ, for a power p from 1 (Poisson) to 2 (Gamma). With a = 2 − p, b = p − 1, A = e^(az),
/// B = y e^(−bz) and C = yᵃ, it is (A − C)/a + (B − C)/b. At a = 0 the first term is z − log y, and at b = 0 the second is y (log y − z).
/// </summary>
internal sealed unsafe class TweedieDevianceLoss : Loss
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

    [MethodImpl(Jit.Hot)]
    public override void Evaluate(in LossChunk chunk)
    {
        double* logs = chunk.Values,
            rising = chunk.Slopes,
            falling = chunk.Curvatures,
            powers = stackalloc double[RowChunks.MostRows];
        Elementary.Log(chunk.Labels, logs, chunk.Count);
        Exp(_a, chunk.Margins, rising, chunk.Count);
        Exp(-_b, chunk.Margins, falling, chunk.Count);
        if (_b == 0)
            powers = chunk.Labels;
        else
            Exp(_a, logs, powers, chunk.Count);

        Vector512<double> overA = Vector512.Create(1 / _a),
            overB = Vector512.Create(1 / _b);
        for (var i = 0; i < chunk.Count; i += Simd.Width)
        {
            var y = Vector512.Load(chunk.Labels + i);
            var logRatio = Vector512.Load(chunk.Margins + i) - Vector512.Load(logs + i);
            var a = Vector512.Load(rising + i);
            var b = y * Vector512.Load(falling + i);
            var c = Vector512.Load(powers + i) & Vector512.GreaterThan(y, Vector512<double>.Zero);
            ((_a == 0 ? logRatio : (a - c) * overA) + (_b == 0 ? -y * logRatio : (b - c) * overB)).Store(chunk.Values + i);
            (a - b).Store(chunk.Slopes + i);
            (a * _a + b * _b).Store(chunk.Curvatures + i);
        }
    }

    /// <summary>
    /// The conjugate of a sum is at most the sum of its terms' conjugates. Each takes a part of Δ in proportion to its curvature.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(double label, double* slopes, double* curvatures, double* shifts)
    {
        double h = curvatures[0],
            step = shifts[0] / h;
        double rising = Math.Max(0, h + _b * slopes[0]),
            falling = label == 0 ? 0 : Math.Max(0, h - _a * slopes[0]);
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
    private static void Exp(double scale, double* source, double* result, int count)
    {
        if (scale == 0)
        {
            Vectors.Fill(1, result, count);
            return;
        }
        Vectors.Scale(scale, source, result, count);
        Elementary.Exp(result, result, count);
    }
}
