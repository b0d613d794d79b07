using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>Σₖ log(1 + e^zₖ) − yₖzₖ, where yₖ is 1 if the row has tag k.</summary>
internal sealed class TagsLoss() : OutputsLoss(new LogisticLoss(), areTags: true)
{
    /// <summary>The share of a probability, or of its complement, that a dual correction may take.</summary>
    private const double MostLost = 0.9;

    /// <summary>A tag's share of the held-out loss is at most this many times its share of the training rows.</summary>
    private const double MostOverrepresented = 10;

    private bool[]? _isSettled;

    // The tags that the held-out rows have far more of, and the share of those rows' loss that is let off.
    private (int Tag, double Share)[] _discounts = [];

    /// <summary>
    /// A tag that no row has, or every row, has no best bias: Newton steps would push it on without end, and the loss of a held-out row
    /// that differs would grow with them.
    /// </summary>
    public override OutputsLoss For(ColumnStatistics labels, bool hasBias) =>
        Changed<TagsLoss>(other =>
        {
            var isSettled = other._isSettled = Array.ConvertAll(
                labels.Outputs,
                tag => hasBias && (tag.Rows == 0 || tag.Rows == labels.Rows)
            );
            other._discounts =
            [
                .. labels
                    .Outputs.Select(
                        (tag, k) => (Tag: k, Share: 1 - MostOverrepresented * tag.Mean * labels.HeldOutWeight / tag.HeldOutWeight)
                    )
                    .Where(discount => discount.Share > 0 && !isSettled[discount.Tag]),
            ];
        });

    public override bool IsSettled(int output) => _isSettled?[First + output] == true;

    [MethodImpl(Jit.Hot)]
    public override void Discount(in LossChunk chunk, ReadOnlySpan<double> heldOutWeights)
    {
        foreach (var (tag, share) in _discounts)
        {
            for (int i = 0, at = tag - First; i < chunk.Count && tag >= First && tag < First + Outputs; i++, at += Stride)
            {
                if (heldOutWeights[i] > 0 && chunk.Labels[at] == 1)
                    chunk.Values[i] -= share * (Math.Max(0, -chunk.Margins[at]) + Math.Log(1 + Math.Exp(-Math.Abs(chunk.Margins[at]))));
            }
        }
    }

    /// <summary>Each tag's probability stays inside 0 and 1, whatever the others do.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Confine(in LossChunk chunk, int row, Span<double> shifts)
    {
        for (int k = 0, at = row * shifts.Length; k < Outputs; k++, at++)
        {
            // Curvature over one probability is the other, and is exact where that is tiny.
            var positive = chunk.Labels[at] + chunk.Slopes[at];
            var larger = positive > 0.5 ? positive : 1 - positive;
            var room = MostLost * (positive > 0.5 == shifts[k] < 0 ? larger : chunk.Curvatures[at] / larger);
            if (Math.Abs(shifts[k]) > room)
                shifts[k] = Math.CopySign(room, shifts[k]);
        }
    }

    public override double BestBias(ColumnStatistics labels, int output)
    {
        var share = labels.Outputs[First + output].Mean;
        return Math.Log(Math.Max(share, Vanishing) / Math.Max(1 - share, Vanishing));
    }
}
