using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// The paper's Algorithm 2 and Lemma 1. H⁻¹ = aI + uuᵀ with a = ατ, so H = I/a − ppᵀ with p = u/√(a (a + uᵀu)).
/// </summary>
internal sealed class RankOneMetric(int size)
{
    /// <summary>The paper's ε.</summary>
    private const double LeastCosine = 1e-8;

    private readonly double[] _p = new double[size],
        _center = new double[size];

    /// <summary>a, or 0 until a pair has been accepted.</summary>
    public double Diagonal { get; private set; }

    /// <summary>u</summary>
    public double[] Direction { get; } = new double[size];

    /// <summary>Renews H so that H⁻¹y = s, unless sᵀy is not safely positive.</summary>
    [MethodImpl(Jit.Hot)]
    public bool Update(double[] s, double[] y, double shrinkage)
    {
        double sy = Vectors.Dot(s, y, size),
            yy = Vectors.Dot(y, y, size),
            ss = Vectors.Dot(s, s, size);
        if (!(sy > LeastCosine * Math.Sqrt(ss) * Math.Sqrt(yy) && double.IsFinite(sy / yy)))
            return false;

        // (s − ατy)ᵀy = (1 − α) sᵀy, so the test above is also the paper's test of this denominator.
        var a = Diagonal = shrinkage * sy / yy;
        var scale = 1 / Math.Sqrt((1 - shrinkage) * sy);
        for (var i = 0; i < size; i++)
            Direction[i] = (s[i] - a * y[i]) * scale;
        Array.Clear(_p);
        Vectors.AddScaled(1 / Math.Sqrt(a * (a + Vectors.Dot(Direction, Direction, size))), Direction, _p, size);
        return true;
    }

    /// <summary>x ← prox^H_ηR(x − η H⁻¹ v)</summary>
    public void Step(PenaltyTerm[] terms, double stepSize, double[] x, double[] v)
    {
        x.CopyTo(_center, 0);
        Vectors.AddScaled(-stepSize * Diagonal, v, _center, size);
        Vectors.AddScaled(-stepSize * Vectors.Dot(Direction, v, size), Direction, _center, size);
        Prox(terms, stepSize, _center, x);
    }

    /// <summary>
    /// y = prox^H_ηR(z) = prox_aηR(z + aβp), where β is the root of β − pᵀ(y(β) − z). That function rises and is piecewise
    /// linear, so Newton's method, kept within a bracket, ends on the root after a few steps.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public void Prox(PenaltyTerm[] terms, double stepSize, double[] z, double[] y)
    {
        var (a, p, curvature) = (Diagonal, _p, 1 / (Diagonal * stepSize));
        double beta = 0,
            low = double.NegativeInfinity,
            high = double.PositiveInfinity;
        for (var iteration = 0; iteration < 100; iteration++)
        {
            double value = beta,
                slope = 1,
                magnitude = Math.Abs(beta);
            for (var i = 0; i < size; i++)
            {
                y[i] = terms[i].Minimize(curvature * (z[i] + a * beta * p[i]), curvature);
                value -= p[i] * (y[i] - z[i]);
                magnitude += Math.Abs(p[i] * z[i]);
                if (terms[i].IsSmoothAt(y[i]))
                    slope -= a * p[i] * p[i] * curvature / (curvature + terms[i].L2);
            }
            if (!(Math.Abs(value) > 1e-15 * magnitude))
                return;
            (low, high) = value < 0 ? (beta, high) : (low, beta);
            var next = beta - value / Math.Max(slope, 1e-16);
            if (!(next > low && next < high))
                next = (low + high) / 2;
            if (next == low || next == high)
                return;
            beta = next;
        }
    }
}
