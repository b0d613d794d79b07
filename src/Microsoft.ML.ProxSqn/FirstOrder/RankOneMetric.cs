using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;

namespace Microsoft.ML.Trainers.ProxSqn.FirstOrder;

/// <summary>
/// The paper's Algorithm 2 and Lemma 1. H⁻¹ = aI + uuᵀ with a = ατ, so H = I/a − ppᵀ with p = u/√(a (a + uᵀu)).
/// </summary>
internal sealed class RankOneMetric(int size)
{
    /// <summary>The paper's ε.</summary>
    private const double LeastCosine = 1e-8;

    private const double Rounding = 1e-15;
    private const int MostIterations = 100;

    private readonly double[] _p = new double[size],
        _duals = new double[size],
        _curvatures = new double[size],
        _next = new double[size];

    /// <summary>a, or 0 until a pair has been accepted.</summary>
    public double Diagonal { get; private set; }

    /// <summary>u</summary>
    public double[] Direction { get; } = new double[size];

    /// <summary>Renews H so that H⁻¹y = s, unless sᵀy is not safely positive.</summary>
    [MethodImpl(Jit.Hot)]
    public bool Update(double[] s, double[] y, double shrinkage)
    {
        double sy = Vectors.Dot(s, y),
            yy = Vectors.Dot(y, y),
            ss = Vectors.Dot(s, s);
        if (!(sy > LeastCosine * Math.Sqrt(ss) * Math.Sqrt(yy) && double.IsFinite(sy / yy)))
            return false;

        // (s − ατy)ᵀy = (1 − α) sᵀy, so the test above is also the paper's test of this denominator.
        var a = Diagonal = shrinkage * sy / yy;
        var scale = 1 / Math.Sqrt((1 - shrinkage) * sy);
        for (var i = 0; i < size; i++)
            Direction[i] = (s[i] - a * y[i]) * scale;
        Array.Clear(_p);
        Vectors.AddScaled(1 / Math.Sqrt(a * (a + Vectors.Dot(Direction, Direction))), Direction, _p);
        return true;
    }

    /// <summary>
    /// x ← prox^H_ηR(x − η H⁻¹ v). That is y(β), the plain proximal step of size aη with the gradient v − βp/η, at the root of
    /// β − pᵀ(y(β) − x). That function rises, and for an elastic net is piecewise linear, so secants within a bracket soon end on it.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public void Step(SetPenalty penalty, double stepSize, double[] x, double[] v)
    {
        var p = _p;
        Array.Fill(_curvatures, 1 / (Diagonal * stepSize));
        penalty.Admit(_curvatures);
        double beta = 0,
            lastBeta = 0,
            lastValue = 0,
            low = double.NegativeInfinity,
            high = double.PositiveInfinity;
        for (var iteration = 0; iteration < MostIterations; iteration++)
        {
            for (var i = 0; i < size; i++)
                _duals[i] = _curvatures[i] * x[i] - v[i] + beta / stepSize * p[i];
            penalty.Minimize(_duals, _curvatures, _next);

            double value = beta,
                slope = 1,
                magnitude = Math.Abs(beta);
            for (var i = 0; i < size; i++)
            {
                value -= p[i] * (_next[i] - x[i]);
                magnitude += Math.Abs(p[i] * x[i]);
                if (_next[i] != 0 && penalty.Terms[i].IsSmoothAt(_next[i]))
                    slope -= p[i] * p[i] / (stepSize * (_curvatures[i] + penalty.Terms[i].Curvature));
            }
            if (!(Math.Abs(value) > Rounding * magnitude))
                break;

            // Single coordinates tell their slope exactly, and blocks do not.
            (low, high) = value < 0 ? (beta, high) : (low, beta);
            if (iteration > 0 && penalty.Blocks.Length > 0)
                slope = (value - lastValue) / (beta - lastBeta);
            var next = beta - value / Math.Max(slope, Rounding);
            if (!(next > low && next < high))
                next = (low + high) / 2;
            if (next == low || next == high)
                break;
            (lastBeta, lastValue, beta) = (beta, value, next);
        }
        _next.CopyTo(x, 0);
    }
}
