using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>A working set's columns in a sample, as they are stored there: common ones dense, and rare ones sparse where possible.</summary>
internal sealed class SetColumns
{
    private readonly WorkingSet _set;
    private readonly ColumnCache _cache;
    private readonly bool[] _isDense;

    [MethodImpl(Jit.Hot)]
    public SetColumns(HessianSample sample)
    {
        (_set, _cache, _isDense) = (sample.Set, sample.Rows.ByColumn, new bool[sample.Set.Count]);
        if (_cache.IsSparse)
            _cache.Transpose();

        var dense = new List<int>();
        for (var i = 0; i < _set.Count; i++)
        {
            var column = _set.Columns[i];
            _isDense[i] = !_cache.IsSparse || _set.Problem.IsMostlyPresent(column);
            if (_isDense[i] && (dense.Count == 0 || dense[^1] != column))
                dense.Add(column);
            Work += Cost(i);
        }
        _cache.Densify(dense);
    }

    /// <summary>Roughly the nanoseconds of going over all of them once.</summary>
    public double Work { get; }

    public Column this[int i]
    {
        [MethodImpl(Jit.Inline)]
        get => _isDense[i] ? _cache.Dense(_set.Columns[i]) : _cache.Sparse(_set.Columns[i]);
    }

    /// <summary>The center that the kernels take off a dense column. A sparse column's must be made up for.</summary>
    [MethodImpl(Jit.Inline)]
    public double Center(int i) => _isDense[i] ? _set.Problem.Centers[_set.Columns[i]] : 0;

    [MethodImpl(Jit.Inline)]
    public double InverseScale(int i) => _set.Problem.InverseScales[_set.Columns[i]];

    /// <summary>The ends of so many ranges of coordinates that each take about as long.</summary>
    public int[] BalancedEnds(int parts) => Ranges.Balanced(_set.Count, parts, Work, Cost);

    [MethodImpl(Jit.Hot)]
    private double Cost(int i) => 8 + (_isDense[i] ? 0.2 * _cache.Height : _cache.Sparse(_set.Columns[i]).Count);
}
