using System.Reflection;
using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>The transformers that ML.NET has, but builds only from data.</summary>
internal static partial class NonPublic
{
    public static SchemaShape.Column VectorColumn(string name) =>
        New<SchemaShape.Column>(
            [typeof(string), typeof(SchemaShape.Column.VectorKind), typeof(DataViewType), typeof(bool), typeof(SchemaShape)],
            name,
            SchemaShape.Column.VectorKind.Vector,
            NumberDataViewType.Single,
            false,
            null
        );

    /// <summary>Leaves out ranges of slots, both ends included.</summary>
    public static ITransformer DropSlots(IHostEnvironment environment, string output, string input, (int First, int? Last)[] ranges)
    {
        var type = Type(Data, "Microsoft.ML.Transforms.SlotsDroppingTransformer");
        var column = New(
            Type(Data, $"{type.FullName}+ColumnOptions"),
            [typeof(string), typeof(string), ranges.GetType()],
            output,
            input,
            ranges
        );
        return (ITransformer)New(type, [Environment, column.GetType().MakeArrayType()], environment, Alone(column));
    }

    /// <summary>(x − offset)·scale, on a vector. Offsets that are all 0 must be null, or the transformer would not load.</summary>
    public static ITransformer Affine(IHostEnvironment environment, string output, string input, float[]? offsets, float[] scales)
    {
        var create = Method(
            Type(Data, "Microsoft.ML.Transforms.NormalizeTransform+AffineColumnFunction"),
            "Create",
            [typeof(IHost), typeof(float[]), typeof(float[]), typeof(int[])]
        );
        var column = New(
            Type(Data, "Microsoft.ML.Transforms.NormalizingTransformer+ColumnOptions"),
            [typeof(string), typeof(string), typeof(DataViewType), create.ReturnType],
            output,
            input,
            new VectorDataViewType(NumberDataViewType.Single, scales.Length),
            create.Invoke(null, BindingFlags.DoNotWrapExceptions, null, [environment.Register("Affine"), scales, offsets, null], null)
        );
        return New<NormalizingTransformer>([Environment, column.GetType().MakeArrayType()], environment, Alone(column));
    }

    /// <summary>Wx + b in the column Score, for two outputs or more. It also makes a column with the number of the largest.</summary>
    public static ITransformer LinearLayer(
        IHostEnvironment environment,
        VBuffer<float>[] weights,
        float[] biases,
        DataViewSchema schema,
        string input,
        string largest
    ) =>
        New<MulticlassPredictionTransformer<LinearMulticlassModelParameters>>(
            [
                Environment,
                typeof(LinearMulticlassModelParameters),
                typeof(DataViewSchema),
                typeof(string),
                typeof(string),
                typeof(string),
                typeof(string),
            ],
            environment,
            New<LinearMulticlassModelParameters>(
                [
                    Environment,
                    typeof(VBuffer<float>[]),
                    typeof(float[]),
                    typeof(int),
                    typeof(int),
                    typeof(string[]),
                    typeof(ModelStatisticsBase),
                ],
                environment,
                weights,
                biases,
                biases.Length,
                weights[0].Length,
                null,
                null
            ),
            schema,
            input,
            null,
            "Score",
            largest
        );

    /// <summary>The schema that one of ML.NET's prediction transformers was built with. Null for any other transformer.</summary>
    public static DataViewSchema? TrainingSchemaOf(ITransformer transformer)
    {
        var type = transformer.GetType();
        while (type is not null && !(type.IsGenericType && type.GetGenericTypeDefinition() == typeof(PredictionTransformerBase<>)))
            type = type.BaseType;
        return type is null ? null : (DataViewSchema?)Field(type, "TrainSchema").GetValue(transformer);
    }

    private static Array Alone(object item)
    {
        var items = Array.CreateInstance(item.GetType(), 1);
        items.SetValue(item, 0);
        return items;
    }
}
