using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Survival;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Takes a Cox model's scores to survival curves and to their concordance.</summary>
internal static class SurvivalScoring
{
    private const string Score = "Score";

    private static readonly ConditionalWeakTable<ITransformer, SavedBaselines?> Known = [];

    /// <summary>The last Cox model's baselines, and the steps of the pipeline that end with that model.</summary>
    public static (SavedBaselines Baselines, List<ITransformer> Steps) Find(ITransformer model)
    {
        var steps = LinearParts.Flatten(model).ToList();
        for (var i = steps.Count - 1; i >= 0; i--)
        {
            if (steps[i] is IPredictionTransformer<object> && Known.GetValue(steps[i], Read) is { } baselines)
                return (baselines, steps[..(i + 1)]);
        }
        throw new InvalidOperationException(
            "This model has no baseline hazard. Only a pipeline with ProxSqnCoxRegression has one, fresh or loaded."
        );

        static SavedBaselines? Read(ITransformer predictor) =>
            NonPublic.TrainingSchemaOf(predictor) is { } schema ? SavedBaselines.Read(schema) : null;
    }

    /// <summary>The columns are checked at once, and the rows are read on demand.</summary>
    public static IEnumerable<SurvivalCurve> Predict(ITransformer model, IDataView data)
    {
        var (baselines, steps) = Find(model);
        var scored = steps.Aggregate(data, (view, step) => step.Transform(view));
        var checks = new SchemaChecks(scored.Schema);
        checks.CheckStrata(baselines.StrataColumn);
        checks.CheckNumber("offset", nameof(ProxSqnOptionsBase.OffsetColumnName), baselines.OffsetColumn);
        return Curves(scored, baselines);
    }

    public static double Concordance(IDataView data, OutcomeColumns columns, string scoreColumn, string? weightColumn)
    {
        var checks = new SchemaChecks(data.Schema);
        checks.CheckNumber("label", "labelColumnName", columns.Time);
        checks.CheckNumber("event", "eventColumnName", columns.Event);
        checks.CheckNumber("score", "scoreColumnName", scoreColumn);
        checks.CheckNumber("weight", "exampleWeightColumnName", weightColumn);
        checks.CheckStrata(columns.Strata);

        using var arena = new Arena();
        var (outcomes, scores, weights) = (new Outcomes(arena), new List<double>(), new List<double>());
        var source = new OutcomeReader(data.Schema, columns, outcomes, new Strata());
        using var cursor = data.GetRowCursor([.. source.Columns, data.Schema[scoreColumn], data.Schema[weightColumn ?? scoreColumn]]);
        var (outcome, score) = (source.Open(cursor), NumberReader.For(cursor, data.Schema[scoreColumn]));
        var weight = weightColumn is null ? null : NumberReader.For(cursor, data.Schema[weightColumn]);
        while (cursor.MoveNext())
        {
            if (
                score.Read() is var own
                && !double.IsNaN(own)
                && (weight?.Read() ?? 1) is > 0 and < double.PositiveInfinity and var counts
                && !double.IsNaN(outcome.Read())
            )
            {
                scores.Add(own);
                weights.Add(counts);
            }
        }
        var (concordant, comparable) = Survival.Concordance.Count(
            outcomes.Sort(),
            CollectionsMarshal.AsSpan(scores),
            CollectionsMarshal.AsSpan(weights)
        );
        return comparable > 0
            ? concordant / comparable
            : throw new InvalidOperationException(
                ReportText.Printable(
                    FormattableString.Invariant(
                        $"None of the {scores.Count:N0} usable rows outlasts another's event in '{columns.Event}', so there is no pair to compare. "
                    ) + "Evaluate more rows, with at least one event before another row's time."
                )
            );
    }

    private static IEnumerable<SurvivalCurve> Curves(IDataView scored, SavedBaselines baselines)
    {
        var (schema, strata) = (scored.Schema, new Strata());
        baselines.Curves.ForEach(curve => strata.NumberOf(curve.Stratum ?? ""));
        using var cursor = scored.GetRowCursor([
            schema[Score],
            schema[baselines.StrataColumn ?? Score],
            schema[baselines.OffsetColumn ?? Score],
        ]);
        var score = NumberReader.For(cursor, schema[Score]);
        var offset = baselines.OffsetColumn is null ? null : NumberReader.For(cursor, schema[baselines.OffsetColumn]);
        var stratumOf = baselines.StrataColumn is null ? null : strata.Reader(cursor, schema[baselines.StrataColumn]);
        while (cursor.MoveNext())
        {
            var stratum = stratumOf?.Invoke() ?? 0;
            yield return stratum < baselines.Curves.Count
                ? baselines.Curves[stratum].ForScore(score.Read() + (offset?.Read() ?? 0))
                : throw new ArgumentException(
                    ReportText.Printable(
                        FormattableString.Invariant(
                            $"The strata column '{baselines.StrataColumn}' holds {(strata.Names[stratum] is { Length: > 0 } name ? $"'{name}'" : "a missing value or an unknown key")} in row {cursor.Position + 1:N0}, "
                        ) + "but no training row did, so it has no baseline hazard. Filter such rows out, or train on that stratum too."
                    )
                );
        }
    }
}
