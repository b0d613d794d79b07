namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>
/// Coordinate descent finds which coordinates rest at zero or at a bound. Where it crawls, as on collinear columns, a
/// <see cref="FaceSolver"/> moves the rest.
/// </summary>
internal sealed class ActiveSetSolver(Subproblem problem) : IInnerSolver
{
    /// <summary>Sweeps go on while each cuts the residual to this share. Conjugate gradients do better than that.</summary>
    private const double SweepsPay = 0.4;

    private readonly CoordinateDescent _sweeps = new(problem);
    private CollinearPairs? _pairs;
    private FaceSolver? _face;

    public (double Residual, int Products) Run(double target, int mostProducts)
    {
        var (products, residual) = (0, double.PositiveInfinity);
        for (var before = residual; products++ < mostProducts && (residual = _sweeps.Sweep(all: true)) > target; before = residual)
        {
            if (products > IInnerSolver.Patience)
                (_pairs ??= new CollinearPairs(problem)).Sweep();
            double last = residual,
                now;
            for (products++; (now = _sweeps.Sweep(all: false)) > target && now < SweepsPay * last; products++)
                last = now;

            // On nearly dependent features, sweeps over the face may meet the target time and again while full ones crawl towards it.
            var onFace = residual > SweepsPay * before ? target * Math.Min(1, now / residual) : target;
            if (now > onFace)
                products += (_face ??= new FaceSolver(problem)).Descend(onlyUnpenalized: false, onFace / 2);
            if (products > IInnerSolver.Patience && problem.HasRunAway)
                break;
        }
        return (residual, products);
    }

    public void Dispose() { }
}
