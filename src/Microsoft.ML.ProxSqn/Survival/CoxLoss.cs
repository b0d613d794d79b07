using System.Diagnostics;
using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>Cox's negative log partial likelihood. See <see cref="RiskSums"/> for its value and slopes, and <see cref="Contrasts"/> for its Hessian.</summary>
/// <param name="ties">How tied events are treated.</param>
/// <param name="timeline">The rows' order, once they are read.</param>
internal sealed class CoxLoss(TieMethod ties, Timeline? timeline = null) : Loss, ICoupledHessian
{
    public TieMethod Ties => ties;

    public Timeline Timeline => timeline!;

    public override LabelDomain Domain => LabelDomain.Survival;

    public override double? LargestCurvature => null;

    public override bool IsRelative => true;

    public CoxLoss For(Outcomes outcomes) => new(ties, outcomes.Sort());

    public ICoupledRows At(WorkingSet set, double[] point) => new CoxRows(set, point);

    public Hessian Matrix<T>(HessianSample sample)
        where T : unmanaged, INumberBase<T>
    {
        using var contrasts = Contrasts.Of(sample, mayUseAllRows: true);
        var (matrix, hits) = ContrastGram.Of<T>(sample.Set, contrasts);
        return new ContrastMatrix<T>(matrix, hits, sample.Rows.Resources);
    }

    public Hessian Products(HessianSample sample) =>
        new ContrastProducts(sample.Set, Contrasts.Of(sample, sample.Set.Problem.Source.Policy.HasRandomAccess));

    public override void Evaluate(in LossChunk chunk) => throw NeedsAllRows();

    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) => throw NeedsAllRows();

    public override double BestBias(ColumnStatistics labels, int output) => 0;

    /// <summary>Most of the null loss is the logarithm of the risk sets' size, which says nothing of the slopes.</summary>
    public override double TypicalSlope(double nullLoss, double meanCurvature) => Math.Sqrt(meanCurvature);

    public override double Negligible(ColumnStatistics labels, bool hasBias) =>
        Timeline.OrdersAnyPair() ? Vanishing : double.PositiveInfinity;

    private static UnreachableException NeedsAllRows() => new("A coupled loss cannot be evaluated on a chunk alone.");

    private sealed class ContrastMatrix<T>(Gram<T> matrix, int[] hits, Resources resources)
        : MatrixHessian<T>(matrix, [.. Enumerable.Range(0, hits.Length)], resources)
        where T : unmanaged, INumberBase<T>
    {
        public override int Hits(int i) => hits[i];
    }
}
