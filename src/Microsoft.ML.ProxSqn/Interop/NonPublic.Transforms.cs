using System.Reflection;
using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>Transformers: building those that ML.NET builds only from data, and looking inside fitted ones.</summary>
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

    /// <summary>Keeps some of a vector's slots, given in rising order. No dropped run is open-ended, as the ONNX export would list it to the last integer.</summary>
    public static ITransformer KeepSlots(IHostEnvironment environment, string output, string input, int[] kept, int width)
    {
        (int First, int? Last)[] ranges =
        [
            .. kept.Prepend(-1)
                .Zip(kept.Append(width), (before, after) => (First: before + 1, Last: (int?)after - 1))
                .Where(run => run.First <= run.Last),
        ];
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

    /// <summary>The runs that a transformer from <see cref="KeepSlots"/> drops.</summary>
    public static IEnumerable<(int First, int Last)> DroppedSlots(ITransformer dropping)
    {
        int[] Ends(string name) => ((int[][])Field(dropping.GetType(), name).GetValue(dropping)!)[0];
        return Ends("SlotsMin").Zip(Ends("SlotsMax"));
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

    /// <summary>Concatenates a vector and a number. Unlike the public Concatenate, it leaves the vector's slot names as they are.</summary>
    public static ITransformer AppendSlot(IHostEnvironment environment, string output, string vector, string number)
    {
        var type = Type(Data, "Microsoft.ML.Data.ColumnConcatenatingTransformer+ColumnOptions");
        (string Name, string? Alias)[] sources = [(vector, vector), (number, null)];
        var columns = Alone(New(type, [typeof(string), typeof(IEnumerable<(string, string)>)], output, sources));
        return New<ColumnConcatenatingTransformer>([Environment, columns.GetType()], environment, columns);
    }

    /// <summary>The interface of a transformed view that can write itself into an ONNX graph.</summary>
    public static Type ExportableView => Type(Data, "Microsoft.ML.Model.OnnxConverter.ITransformCanSaveOnnx");

    /// <summary>Makes a column of an ONNX graph by an operator on another, if the graph has that one.</summary>
    public static void AddOnnxNode(object graph, string operation, string column, string source, DataViewType type)
    {
        var text = typeof(string);
        if (Call("ContainsColumn", [text], source) is not true)
            return;
        var input = Call("GetVariableName", [text], source);
        var output = Call("AddIntermediateVariable", [typeof(DataViewType), text, typeof(bool)], type, column, false);
        Call("CreateNode", [text, text, text, text, text], operation, input, output, Call("GetNodeName", [text], operation), "");

        object? Call(string name, Type[] signature, params object?[] arguments) =>
            Method(graph.GetType(), name, signature).Invoke(graph, BindingFlags.DoNotWrapExceptions, null, arguments, null);
    }

    /// <summary>The view that one of ML.NET's transforms or caches reads. Null for any other view.</summary>
    public static IDataView? SourceOf(IDataView view)
    {
        var (transform, cache) = (Type(Data, "Microsoft.ML.Data.IDataTransform"), Type(Data, "Microsoft.ML.Data.CacheDataView"));
        return (IDataView?)(
            transform.IsInstanceOfType(view) ? Property(transform, "Source").GetValue(view)
            : cache.IsInstanceOfType(view) ? Field(cache, "_subsetInput").GetValue(view)
            : null
        );
    }

    /// <summary>The transformer whose output a view is, if it is one that adds columns row by row.</summary>
    public static ITransformer? TransformerOf(IDataView view)
    {
        var mapped = Type(Data, "Microsoft.ML.Data.RowToRowMapperTransform");
        var mapper = mapped.IsInstanceOfType(view) ? Field(mapped, "_mapper").GetValue(view) : null;

        // Other mappers may throw when asked.
        var known = Type(Data, "Microsoft.ML.Data.RowToRowTransformerBase+MapperBase");
        return known.IsInstanceOfType(mapper) ? (ITransformer?)Method(known, "GetTransformer", []).Invoke(mapper, null) : null;
    }

    /// <summary>The columns that a concatenation or a one-to-one transformer makes a column of. None for other transformers.</summary>
    public static string[] InputsOf(ITransformer transformer, string output) =>
        transformer switch
        {
            ColumnConcatenatingTransformer => (
                (IEnumerable<(string Output, string[] Inputs)>)Property(transformer.GetType(), "Columns").GetValue(transformer)!
            )
                .Last(column => column.Output == output)
                .Inputs,
            OneToOneTransformerBase =>
            [
                .. (((string Output, string Input)[])Field(typeof(OneToOneTransformerBase), "ColumnPairs").GetValue(transformer)!)
                    .Where(column => column.Output == output)
                    .Select(column => column.Input)
                    .TakeLast(1),
            ],
            _ => [],
        };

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
