namespace Microsoft.ML.Trainers.ProxSqn.Metrics;

/// <summary>One tag's scores, on the rows that have it and on the others.</summary>
internal sealed class TagScores
{
    private readonly List<float> _present = [],
        _absent = [];
    private long _found,
        _mistaken;
    private double _logLoss;

    /// <summary>The metrics of these tags' scores, taken together.</summary>
    public static TagMetrics Metrics(string name, TagScores[] tags)
    {
        float[] present = [.. tags.SelectMany(tag => tag._present)];
        double absent = tags.Sum(tag => (long)tag._absent.Count),
            found = tags.Sum(tag => tag._found),
            mistaken = tags.Sum(tag => tag._mistaken);
        var (area, precision) = Rank(present, tags.SelectMany(tag => tag._absent));
        return new TagMetrics(name, present.Length)
        {
            Precision = found / Math.Max(1, found + mistaken),
            Recall = found / Math.Max(1, present.Length),
            F1Score = 2 * found / Math.Max(1, present.Length + found + mistaken),
            Accuracy = (found + absent - mistaken) / (present.Length + absent),
            LogLoss = tags.Sum(tag => tag._logLoss) / (present.Length + absent),
            AreaUnderRocCurve = area / (present.Length * absent),
            AveragePrecision = precision / present.Length,
        };
    }

    public void Add(float score, bool isPresent, bool isPredicted)
    {
        (isPresent ? _present : _absent).Add(score);
        (isPresent ? ref _found : ref _mistaken) += isPredicted ? 1 : 0;
        _logLoss += Math.Max(0, isPresent ? -score : score) + Math.Log(1 + Math.Exp(-Math.Abs(score)));
    }

    /// <summary>
    /// The pairs of a present and an absent tag that are in the right order, with ties as half, and the sum of the precisions at each
    /// present one's score. Only those are sorted, as they are few.
    /// </summary>
    private static (double Pairs, double Precisions) Rank(float[] present, IEnumerable<float> absent)
    {
        var levels = present.Order().GroupBy(score => score).Select(level => (Score: level.Key, Count: level.Count())).ToArray();
        var (scores, tied, below, all) = (
            Array.ConvertAll(levels, level => level.Score),
            new long[levels.Length],
            new long[levels.Length + 1],
            0L
        );
        foreach (var score in absent)
        {
            var at = Array.BinarySearch(scores, score);
            (at >= 0 ? ref tied[at] : ref below[~at])++;
            all++;
        }
        double pairs = 0,
            precisions = 0,
            presentAbove = 0,
            absentAbove = 0;
        for (var at = levels.Length - 1; at >= 0; at--)
        {
            (presentAbove, absentAbove) = (presentAbove + levels[at].Count, absentAbove + below[at + 1] + tied[at]);
            pairs += levels[at].Count * (all - absentAbove + tied[at] / 2.0);
            precisions += levels[at].Count * presentAbove / (presentAbove + absentAbove);
        }
        return (pairs, precisions);
    }
}
