using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>
/// Deals rows to folds as they stream past, like cards from a pack that is reshuffled whenever it runs out. Each class has
/// its own pack, so its rows spread evenly. Counts of zero and above zero are treated as two classes.
/// </summary>
internal sealed class StratifiedFolds
{
    public const int MostFolds = 256;

    private readonly int[][] _packs;
    private readonly int[] _dealt;
    private readonly LabelDomain _domain;
    private SplitMix _random;

    public StratifiedFolds(int folds, LabelDomain domain, int classes, ulong seed)
    {
        (_domain, _random) = (domain, new SplitMix(seed));
        _dealt = new int[Math.Max(classes, 2)];
        _packs = new int[_dealt.Length][];
        for (var stratum = 0; stratum < _packs.Length; stratum++)
            _packs[stratum] = [.. Enumerable.Range(0, folds)];
    }

    [MethodImpl(Jit.Hot)]
    public unsafe void Deal(double* labels, byte* folds, int count)
    {
        for (var i = 0; i < count; i++)
        {
            var stratum =
                _domain == LabelDomain.Classes ? (int)labels[i]
                : _domain != LabelDomain.Real && labels[i] > 0 ? 1
                : 0;
            var pack = _packs[stratum];
            ref var dealt = ref _dealt[stratum];
            if (dealt == 0)
                _random.Shuffle(pack, pack.Length);
            folds[i] = (byte)pack[dealt];
            if (++dealt == pack.Length)
                dealt = 0;
        }
    }
}
