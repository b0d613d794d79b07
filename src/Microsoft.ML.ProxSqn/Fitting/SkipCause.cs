using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Names the column or slot that made the most rows unusable, and its cure.</summary>
internal static class SkipCause
{
    public static string Describe(TrainingInput input, ProxSqnOptionsBase options)
    {
        var (fault, slot, rows) = input.Skipped.Worst();
        if (rows == 0)
            return "Each has a missing or infinite value, or a weight that is not above 0.";

        var (problem, cure) = fault switch
        {
            RowFault.Label when input.Survival?.Columns is { } columns => (
                $"the time in the label column '{columns.Time}' is missing or infinite, or the event column '{columns.Event}' is missing",
                "A row whose event never came needs the time at which it was last seen, and an event of 0."
            ),
            RowFault.Label when input.HasKeyLabel => (
                $"the label column '{options.LabelColumnName}' holds a missing key",
                "A value becomes one if it is empty, or if MapValueToKey did not meet it when it was fitted."
            ),
            RowFault.Label => (
                $"the label column '{options.LabelColumnName}' is missing or infinite",
                "Check the loader's separator and column types, or filter such rows out."
            ),
            RowFault.Weight => (
                $"the weight column '{options.ExampleWeightColumnName}' is missing, infinite or not above 0",
                "Give such rows a positive weight, or filter them out."
            ),
            RowFault.Offset when input.ExposureColumn is { } exposure => (
                $"the exposure column '{exposure}' is zero, missing or infinite",
                "A row without exposure says nothing about a rate: correct it, or filter it out."
            ),
            RowFault.Offset => (
                $"the offset column '{options.OffsetColumnName}' is missing or infinite",
                "The logarithm of a zero exposure is infinite: correct such rows, or filter them out."
            ),
            _ => (
                $"the slot '{input.Names.Feature(slot)}' of the feature column '{options.FeatureColumnName}' is missing or infinite",
                $"Add mlContext.Transforms.ReplaceMissingValues(\"{options.FeatureColumnName}\") before the trainer, "
                    + "or exclude the slot with a FeatureRule."
            ),
        };
        return FormattableString.Invariant(
            $"In {rows:N0} of them{(options.Cluster is { Size: > 1 } ? " on this rank" : "")}, {problem}. {cure}"
        );
    }
}
