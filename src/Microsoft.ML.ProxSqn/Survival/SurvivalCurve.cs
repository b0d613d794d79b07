namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The chance that the event has not happened yet, over time, for one stratum and one score. It starts at 1, steps down at each time at
/// which the stratum's training rows had an event, and stays level after the last.
/// </summary>
public sealed class SurvivalCurve
{
    private readonly double[] _times;

    internal SurvivalCurve(string? stratum, double[] times, double[] logHazards, double score = 0) =>
        (Stratum, _times, LogHazards, Score) = (stratum, times, logHazards, score);

    /// <summary>The stratum's value as text, or null if the model has no strata.</summary>
    public string? Stratum { get; }

    /// <summary>The logarithm of the relative hazard: a row's score plus any offset. It is 0 for a baseline.</summary>
    public double Score { get; }

    /// <summary>The times of the steps, rising.</summary>
    public IReadOnlyList<double> Times => Array.AsReadOnly(_times);

    /// <summary>The first time at which the chance is down to a half, or null if it stays above that.</summary>
    public double? MedianTime =>
        Array.BinarySearch(LogHazards, Math.Log(Math.Log(2)) - Score) is var found
        && (found < 0 ? ~found : found) is var step
        && step < _times.Length
        && !double.IsNaN(Score)
            ? _times[step]
            : null;

    /// <summary>The baseline's cumulative hazard at each step. As logarithms they hold even where a score of 0 is far from every real one.</summary>
    internal double[] LogHazards { get; }

    /// <summary>The chance that the event comes later than this time. It is NaN if the time or the score is.</summary>
    /// <param name="time">In the label's units.</param>
    public double At(double time)
    {
        if (double.IsNaN(time) || double.IsNaN(Score))
            return double.NaN;
        var found = Array.BinarySearch(_times, time);
        var step = found < 0 ? ~found - 1 : found;
        return step < 0 ? 1 : Math.Exp(-Math.Exp(LogHazards[step] + Score));
    }

    /// <summary>The same stratum's curve for another score, such as one from a <c>PredictionEngine</c>. It copies nothing.</summary>
    /// <param name="score">The row's score, plus its offset if the model was trained with one.</param>
    public SurvivalCurve ForScore(double score) => new(Stratum, _times, LogHazards, score);
}
