using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.FirstOrder;

/// <summary>
/// The paper's curvature. Every Z steps, counted across stages, the last two averages of the iterates give s, a sub-sampled
/// Hessian-vector product gives y, and the pair renews H. Steps before the first pair are plain ones.
/// </summary>
internal sealed class RankOneMethod(Problem problem, StepSettings settings, HessianSchedule schedule, ulong seed)
    : SvrgMethod(problem, settings, schedule, seed)
{
    /// <summary>Z, as in the paper's experiments.</summary>
    private const int UsualInterval = 10;

    /// <summary>The middle of the range from 0 to 1 within which the rank-one term keeps H positive definite.</summary>
    private const double UsualShrinkage = 0.5;

    private RankOneMetric _metric = new(0);
    private double[] _average = [],
        _lastAverage = [],
        _s = [],
        _y = [];
    private long _steps;

    public override CurvatureKind Kind => CurvatureKind.RankOne;

    /// <summary>Z</summary>
    private int Interval => Settings.CurvatureInterval ?? UsualInterval;

    protected override bool Step(double[] x, double[] v)
    {
        Vectors.AddScaled(1.0 / Interval, x, _average);
        if (_metric.Diagonal == 0)
        {
            PlainStep(x, v, StepScale * SafeStep);
        }
        else
        {
            // τ may be as large as one over the smallest curvature, so η keeps the diagonal part's step where a plain one is stable.
            var stepSize = Settings.StepSize * StepScale ?? Math.Min(Math.Min(1, StepScale), StepScale * SafeStep / _metric.Diagonal);
            _metric.Step(Set.Regularizer, stepSize, x, v);
        }
        if (++_steps % Interval == 0)
            Renew();
        return true;
    }

    protected override void Restart()
    {
        (_metric, _steps) = (new RankOneMetric(Set.Count), 0);
        (_average, _lastAverage, _s, _y) = (new double[Set.Count], new double[Set.Count], new double[Set.Count], new double[Set.Count]);
    }

    private void Renew()
    {
        if (_steps > Interval)
        {
            _average.CopyTo(_s, 0);
            Vectors.AddScaled(-1, _lastAverage, _s);
            Batches.HessianProduct(_average, _s, HessianBatchSize, _y);
            _metric.Update(_s, _y, Settings.DiagonalShrinkage ?? UsualShrinkage);
        }
        (_lastAverage, _average) = (_average, _lastAverage);
        Array.Clear(_average);
    }
}
