using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Flaws;

/// <summary>What is amiss in the rows, worst first.</summary>
internal sealed record DataFlaws(List<WildValue> WildValues, List<DerivedColumn> DerivedColumns)
{
    public static DataFlaws None => new([], []);
}

/// <summary>One pass that looks for the flaws that a user should hear of. Rows with a wild value then judge no penalty.</summary>
internal static class FlawSurvey
{
    /// <param name="problem">The problem on all rows.</param>
    /// <param name="pool">If there is one it saves the pass, as importance sampling is sure to take a row with a wild cell.</param>
    /// <param name="seed">Decides the rows that columns are compared on.</param>
    public static DataFlaws Run(Problem problem, RowSource? pool, ulong seed)
    {
        // Validation data is surveyed together with the training rows.
        var given = problem.Source;
        if (given.Split is not null)
            problem = new Problem(given.With(null), problem.Kind, problem.Work);
        var rows = given.Split is null ? pool ?? given : problem.Source;
        var lanes = rows.Lanes(rows.Totals.PassCost(1), WildValues.BytesPerColumn * (problem.Width + 1L));
        using var wild = new WildValues(problem, lanes);
        var (derived, wildRows) = (new DerivedColumns(problem, rows, lanes, seed), new WildRows(problem, lanes));
        rows.Sweep(
            lanes,
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                {
                    wild.Add(chunks);
                    wildRows.Add(chunks);
                    derived.Add(chunks);
                }
            }
        );
        (rows == pool ? problem.Work.OfPool() : problem.Work).AddPasses(1, rows.Totals.Rows);
        var found = wild.Find(rows.Cluster);
        var ofRows = wildRows.Find(rows.Cluster);

        // The columns' means are then those of the heavy rows, from which ordinary values look wild.
        if (ofRows?.Column == WildValue.Weight)
            return new DataFlaws([ofRows], derived.Find());
        if (ofRows is not null)
            found.Insert(0, ofRows);
        if (found.Count > 0)
        {
            given.Prepare(block => Mark(block, found, given.Columns));
            pool?.Prepare(block => Mark(block, found, pool.Columns));
        }

        // A loss with a kink resists wild labels, and was most likely chosen for that.
        return new DataFlaws(found.FindAll(value => value.Column < given.Width || !problem.Loss.HasKink), derived.Find());
    }

    [MethodImpl(Jit.Hot)]
    private static void Mark(RowBlock block, List<WildValue> values, ColumnMap columns)
    {
        var buckets = block.Buckets;
        foreach (var wild in values)
        {
            for (var row = 0; row < buckets.Length; row++)
            {
                var value =
                    wild.Column == WildValue.Offset ? block.OffsetOf(row)
                    : wild.Column < columns.Count ? block.ValueOf(row, columns.FeatureOf(wild.Column))
                    : block.WholeLabelOf(row)[wild.Column - columns.Count];
                if (wild.Includes(value))
                    buckets[row] |= Split.Unjudged;
            }
        }
    }
}
