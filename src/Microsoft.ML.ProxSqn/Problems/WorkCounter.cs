namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>Counts the rows that a fit works through. Folds may add to it at the same time.</summary>
internal sealed class WorkCounter
{
    private WorkCounter? _whole;
    private long _passes,
        _passRows,
        _miniBatchRows,
        _hessianRows,
        _checkedRows;

    public long Passes => _passes;

    public long PassRows => _passRows;

    public long MiniBatchRows => _miniBatchRows;

    public long HessianRows => _hessianRows;

    /// <summary>All rows so far, with the sampled ones that line searches and the certificate went over again.</summary>
    public long AllRows => _passRows + _miniBatchRows + _hessianRows + _checkedRows;

    /// <summary>The counter for work on a pool, each pass over which is one mini-batch of this fit.</summary>
    public WorkCounter OfPool() => new() { _whole = this };

    public void AddPasses(int passes, long rows)
    {
        if (_whole is null)
            Interlocked.Add(ref _passes, passes);
        Interlocked.Add(ref _whole is null ? ref _passRows : ref _whole._miniBatchRows, passes * rows);
    }

    public void AddMiniBatch(long rows) => Interlocked.Add(ref (_whole ?? this)._miniBatchRows, rows);

    public void AddHessian(long rows) => Interlocked.Add(ref (_whole ?? this)._hessianRows, rows);

    public void AddCheck(long rows) => Interlocked.Add(ref (_whole ?? this)._checkedRows, rows);
}
