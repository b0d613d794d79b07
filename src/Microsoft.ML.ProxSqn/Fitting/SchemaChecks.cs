using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using VectorKind = Microsoft.ML.SchemaShape.Column.VectorKind;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// Checks the columns that a trainer needs, in a pipeline's expected schema or in real data's, and says how to mend them.
/// </summary>
internal sealed class SchemaChecks
{
    private readonly List<Column> _columns = [];

    public SchemaChecks(SchemaShape schema)
    {
        foreach (var column in schema)
            _columns.Add(new Column(column.Name, column.Kind, column.ItemType, column.IsKey));
    }

    public SchemaChecks(DataViewSchema schema)
    {
        for (var i = 0; i < schema.Count; i++)
        {
            if (schema[i].IsHidden)
                continue;
            var vector = schema[i].Type as VectorDataViewType;
            var item = vector?.ItemType ?? schema[i].Type;
            _columns.Add(
                new Column(
                    schema[i].Name,
                    vector is null ? VectorKind.Scalar
                        : vector.IsKnownSize ? VectorKind.Vector
                        : VectorKind.VariableVector,
                    item,
                    item is KeyDataViewType
                )
            );
        }
    }

    public void Check(ProxSqnOptionsBase options, LabelDomain domain)
    {
        CheckFeatures(Find("feature", nameof(options.FeatureColumnName), options.FeatureColumnName));
        CheckLabel(Find("label", nameof(options.LabelColumnName), options.LabelColumnName), domain);
        if (options.ExampleWeightColumnName is { } weight)
            CheckNumber("weight", Find("weight", nameof(options.ExampleWeightColumnName), weight));
        if (options.OffsetColumnName is { } offset)
            CheckNumber("offset", Find("offset", nameof(options.OffsetColumnName), offset));
        if (options is ProxSqnCoxRegressionTrainer.Options cox)
        {
            CheckNumber("event", nameof(cox.EventColumnName), cox.EventColumnName);
            CheckStrata(cox.StrataColumnName);
        }
    }

    /// <summary>Checks a numeric or Boolean column, if one is named.</summary>
    public void CheckNumber(string role, string option, string? name)
    {
        if (name is not null)
            CheckNumber(role, Find(role, option, name));
    }

    public void CheckStrata(string? name)
    {
        if (
            name is not null
            && Find("strata", "StrataColumnName", name) is var column
            && !(column.Kind == VectorKind.Scalar && (column.IsOrdered || column.IsKey || column.Item is TextDataViewType))
        )
            throw Mismatch(
                "strata",
                column,
                "one text, number or key a row",
                "Load it as a scalar, or name the column from before any one-hot encoding."
            );
    }

    /// <summary>Checks the columns that the metrics of a vector label need.</summary>
    public void CheckScored(string label, string score, LabelDomain domain)
    {
        CheckOutputs(Find("label", "labelColumnName", label), domain);
        if (
            Find("score", "scoreColumnName", score) is var column
            && (column.Kind != VectorKind.Vector || column.Item.RawType != typeof(float))
        )
            throw Mismatch("score", column, "a vector of Single of known size", "Evaluate what the model's Transform returns.");
    }

    /// <summary>Checks the column that decides the folds, which only training rows need.</summary>
    public void CheckFolds(ProxSqnOptionsBase options)
    {
        if (
            options.SamplingKeyColumnName is { } name
            && Find("sampling key", nameof(options.SamplingKeyColumnName), name) is var key
            && !(key.Kind == VectorKind.Scalar && (key.IsOrdered || key.IsKey || key.Item is TextDataViewType or RowIdDataViewType))
        )
            throw Mismatch("sampling key", key, "one text, number or key a row", "Load it as a scalar, or name another column.");

        if (
            options.TimeColumnName is { } timeName
            && Find("time", nameof(options.TimeColumnName), timeName) is var time
            && !(time.Kind == VectorKind.Scalar && time.IsOrdered)
        )
            throw Mismatch(
                "time",
                time,
                "one number or date a row",
                "Load it as DataKind.DateTime or as a number, or name another column."
            );
    }

    /// <summary>ML.NET's models score nothing but a vector of Single, so a conversion has to be part of the saved pipeline.</summary>
    private static void CheckFeatures(Column column)
    {
        if (column is { Kind: VectorKind.Vector, IsKey: false } && column.Item.RawType == typeof(float))
            return;
        var name = column.Name;
        var convert = $"mlContext.Transforms.Conversion.ConvertType(\"{name}\", outputKind: DataKind.Single)";
        var concatenate = $"mlContext.Transforms.Concatenate(\"{name}\", \"{name}\")";
        const string Bag = "outputKind: OneHotEncodingEstimator.OutputKind.Bag";
        throw Mismatch(
            "feature",
            column,
            "a vector of Single of known size",
            column switch
            {
                { IsKey: true, Kind: VectorKind.VariableVector } =>
                    $"Add mlContext.Transforms.Conversion.MapKeyToVector(\"{name}\", outputCountVector: true) before the trainer.",
                { Item: TextDataViewType, Kind: VectorKind.VariableVector } =>
                    $"Add mlContext.Transforms.Categorical.OneHotEncoding(\"{name}\", {Bag}) before the trainer.",
                { IsKey: true } => $"Add mlContext.Transforms.Conversion.MapKeyToVector(\"{name}\") before the trainer.",
                { Item: TextDataViewType } => $"Add mlContext.Transforms.Text.FeaturizeText(\"{name}\"), "
                    + $"or mlContext.Transforms.Categorical.OneHotEncoding(\"{name}\"), before the trainer.",
                { Kind: VectorKind.VariableVector } =>
                    $"If it holds the one-hot encoding of a list, such as tags, give the encoding {Bag}. "
                        + "If it holds an array, give that array's size with [VectorType(size)] on the member, or with "
                        + $"schemaDefinition[\"{name}\"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, size).",
                { Kind: VectorKind.Vector } => $"Add {convert} before the trainer.",
                _ => $"Add {(column.Item.RawType == typeof(float) ? concatenate : $"{convert}.Append({concatenate})")} before the trainer.",
            }
        );
    }

    private static void CheckOutputs(Column column, LabelDomain domain)
    {
        var (name, areTags) = (column.Name, domain == LabelDomain.Tags);
        if (column is { Kind: VectorKind.Vector, IsNumber: true } || (areTags && column is { Kind: not VectorKind.Scalar, IsKey: true }))
            return;
        throw Mismatch(
            "label",
            column,
            areTags ? "a vector of Booleans of known size, or a list of keys" : "a vector of numbers of known size",
            column switch
            {
                { Kind: VectorKind.VariableVector, IsNumber: true } => "Give its size with [VectorType(size)] on the member"
                    + (
                        areTags
                            ? $", or if it lists the numbers of tags, add mlContext.Transforms.Conversion.MapValueToKey(\"{name}\") before the trainer."
                            : "."
                    ),
                { Kind: VectorKind.Scalar, Item: TextDataViewType } when areTags =>
                    $"Split it with mlContext.Transforms.Text.TokenizeIntoWords(\"{name}\", separators: [',']), and then add MapValueToKey(\"{name}\").",
                { Kind: VectorKind.Scalar, IsKey: true } =>
                    "For one class a row, use mlContext.MulticlassClassification.Trainers.ProxSqnMaximumEntropy.",
                { Kind: VectorKind.Scalar } => $"Join the columns to predict with mlContext.Transforms.Concatenate(\"{name}\", ...).",
                _ when areTags => $"Add mlContext.Transforms.Conversion.MapValueToKey(\"{name}\") before the trainer.",
                _ => "Load it as numbers, or for tags use mlContext.BinaryClassification.Trainers.ProxSqnMultiLabel.",
            }
        );
    }

    private static void CheckLabel(Column column, LabelDomain domain)
    {
        if (domain.IsVector())
        {
            CheckOutputs(column, domain);
            return;
        }
        if (column.Kind == VectorKind.Scalar && (column.IsNumber || (column.IsKey && domain == LabelDomain.Classes)))
            return;
        var name = column.Name;
        if (column.Kind != VectorKind.Scalar || domain is not (LabelDomain.Binary or LabelDomain.Share or LabelDomain.Classes))
            CheckNumber("label", column);
        throw domain == LabelDomain.Classes
            ? Mismatch(
                "label",
                column,
                "a key or a whole number",
                $"Add mlContext.Transforms.Conversion.MapValueToKey(\"{name}\") before the trainer."
            )
            : Mismatch(
                "label",
                column,
                "a Boolean, or a number that is 0 or 1",
                $"{(column.IsKey ? "In place of MapValueToKey, add" : "Add")} "
                    + $"mlContext.Transforms.Conversion.MapValue(\"{name}\", "
                    + $"new Dictionary<string, bool> {{ [\"yes\"] = true, [\"no\"] = false }}) "
                    + "before the trainer, with your own two values. For more classes, use MapValueToKey and ProxSqnMaximumEntropy."
            );
    }

    private static void CheckNumber(string role, Column column)
    {
        if (column is { Kind: VectorKind.Scalar, IsNumber: true })
            return;
        throw Mismatch(
            role,
            column,
            "one number a row",
            column switch
            {
                { Kind: not VectorKind.Scalar } => "Load it as a scalar, or name another column."
                    + (role == "label" ? " For several outputs or tags, use ProxSqnMultiOutput or ProxSqnMultiLabel." : ""),
                { IsKey: true } => $"Add mlContext.Transforms.Conversion.MapKeyToValue(\"{column.Name}\") before the trainer.",
                _ => $"Add mlContext.Transforms.Conversion.ConvertType(\"{column.Name}\", outputKind: DataKind.Double) before the trainer.",
            }
        );
    }

    private static ArgumentOutOfRangeException Mismatch(string role, Column column, string expected, string cure)
    {
        var item = column.IsKey ? "key" : column.Item.ToString();
        var actual = column.Kind switch
        {
            VectorKind.Scalar => $"a scalar {item}",
            VectorKind.Vector => $"a vector of {item}",
            _ => $"a vector of {item} of unknown size",
        };
        return Error($"The {role} column '{column.Name}' is {actual}, but must be {expected}. {cure}");
    }

    /// <summary>The exception that ML.NET's own trainers throw for a wrong schema.</summary>
    private static ArgumentOutOfRangeException Error(string message) => new(null, ReportText.Printable(message));

    private Column Find(string role, string option, string name)
    {
        foreach (var column in _columns)
        {
            if (column.Name == name)
                return column;
        }
        var hint = Spelling.Hint(name, _columns.Select(column => column.Name));
        var make = role == "feature" ? $", or make it with mlContext.Transforms.Concatenate(\"{name}\", ...)" : "";
        throw Error($"The {role} column '{name}' is not in the data. {hint} Set {option} to the column's name{make}.");
    }

    private sealed record Column(string Name, VectorKind Kind, DataViewType Item, bool IsKey)
    {
        public bool IsNumber => !IsKey && Item is NumberDataViewType or BooleanDataViewType;

        public bool IsOrdered => IsNumber || Item is DateTimeDataViewType or DateTimeOffsetDataViewType or TimeSpanDataViewType;
    }
}
