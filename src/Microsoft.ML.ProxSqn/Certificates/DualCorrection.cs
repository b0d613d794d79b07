using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// A dual point that differs from the snapshot's slopes only on the Hessian's sample: θᵢ = loss′(zᵢ) + cᵢhᵢ xᵢ·δ, with cᵢ the
/// row's inflation. Then u = ∇F + Ĥδ exactly, so a Newton step δ on the sampled Hessian meets the optimality conditions
/// without another pass. A row that would leave the conjugate's domain moves less, and u is computed from what it really did.
/// </summary>
internal sealed class DualCorrection(Snapshot snapshot, HessianSample sample) : IDualPoint
{
    /// <summary>A row that is still outside the domain after its shift has been halved this often does not move at all.</summary>
    private const int MostHalvings = 6;

    private readonly Problem _problem = snapshot.Set.Problem;
    private readonly Predictor _point = new(snapshot.Set, snapshot.Point),
        _step = new(snapshot.Set);
    private readonly Rented<byte> _halvings = sample.Rows.Resources.Arena.Zeros<byte>(sample.Height);
    private Rented<double>? _sums;

    public Rented<double> Sums => _sums!;

    public double FenchelGap { get; private set; }

    public void MoveTo(double[] step)
    {
        _step.MoveTo(step);
        _sums?.Dispose();
        var sums = new ColumnSums(_problem, sample.Rows, extras: 1);
        sample.Rows.Sweep(sums.Lanes, _problem.Stride, chunks => AddLane(chunks, sums));
        _sums = sums.Total();
        _problem.Work.AddCheck(sample.Rows.Totals.Rows);

        var length = _problem.GradientLength;
        _problem.Resources.ForRanges(
            length,
            Ranges.Parts(0.5 * length),
            (_, first, end) => Vectors.AddScaled(1, snapshot.Sums.Span[first..end], _sums.Span[first..])
        );
        FenchelGap = _sums.Span[^1] / _problem.Statistics.TotalWeight;
    }

    public void Dispose()
    {
        _point.Dispose();
        _step.Dispose();
        _halvings.Dispose();
        _sums?.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void AddLane(RowChunks chunks, ColumnSums sums)
    {
        var (loss, stride) = (_problem.Loss, _problem.Stride);
        using var evaluator = new RowEvaluator(_problem);
        while (chunks.MoveNext())
        {
            var rows = evaluator.Evaluate(chunks, _point);
            Span<double> changes = evaluator.Project(chunks.Rows, _step),
                weights = evaluator.Scratch[..rows.Count],
                gaps = evaluator.MoreScratch;
            loss.MultiplyByCurvature(sample.Curvatures[((int)chunks.FirstRow * stride)..], changes);

            // A row never takes a halving back, so that repeated corrections settle.
            var halvings = _halvings.Span[(int)chunks.FirstRow..];
            for (var i = 0; i < rows.Count; i++)
            {
                var shifts = changes.Slice(i * stride, stride);
                weights[i] = chunks.Weights[i] / chunks.Inflation[i];
                for (
                    var factor = halvings[i] > MostHalvings || weights[i] == 0 ? 0 : chunks.Inflation[i] / (1 << halvings[i]);
                    ;
                    factor = ++halvings[i] > MostHalvings ? 0 : 0.5
                )
                {
                    foreach (ref var shift in shifts)
                        shift = factor == 0 ? 0 : factor * shift;
                    loss.Confine(rows, i, shifts);
                    if ((gaps[i] = loss.FenchelGap(rows, i, shifts)) < double.PositiveInfinity || factor == 0)
                        break;
                }
            }
            sums.Extras(chunks.Lane)[0] += Vectors.Dot(weights, gaps);
            sums.Add(chunks, weights, changes);
        }
    }
}
