using System.Reflection;
using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Runtime;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// Every use of ML.NET's non-public members. Its model types have no public constructors, and building those very types is
/// what lets plain ML.NET load, score and export our models. Members are found by exact signature.
/// </summary>
internal static partial class NonPublic
{
    private const BindingFlags Any = BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance | BindingFlags.Static;

    private static readonly Assembly Core = typeof(IHostEnvironment).Assembly,
        Data = typeof(MLContext).Assembly;
    private static readonly Type Environment = typeof(IHostEnvironment),
        Weights = typeof(VBuffer<float>).MakeByRefType();

    public static IHostEnvironment EnvironmentOf(TrainCatalogBase.CatalogInstantiatorBase catalog) =>
        (IHostEnvironment)Property(Type(Data, "Microsoft.ML.Data.IInternalCatalog"), "Environment").GetValue(catalog)!;

    public static int? SeedOf(IHostEnvironment environment) =>
        (int?)Property(Type(Core, "Microsoft.ML.Runtime.IHostEnvironmentInternal"), "Seed").GetValue(environment);

    public static string TemporaryFolderOf(IHostEnvironment environment) =>
        (string)Property(Type(Core, "Microsoft.ML.Runtime.IHostEnvironmentInternal"), "TempFilePath").GetValue(environment)!;

    /// <summary>Tells whether ML.NET itself, and so AutoML, has cancelled what runs in this environment.</summary>
    public static Func<bool> IsCanceled(IHostEnvironment environment) =>
        Property(Type(Core, "Microsoft.ML.Runtime.ICancelable"), "IsCanceled").GetMethod!.CreateDelegate<Func<bool>>(environment);

    /// <summary>No normalization, calibration or caching is needed.</summary>
    public static TrainerInfo TrainerInfo(bool needsCalibration) =>
        New<TrainerInfo>(
            [typeof(bool), typeof(bool), typeof(bool), typeof(bool), typeof(bool), typeof(bool)],
            false,
            needsCalibration,
            false,
            false,
            true,
            false
        );

    /// <summary>One of a context's catalogs, on another host.</summary>
    public static TCatalog Catalog<TCatalog>(IHostEnvironment environment) => New<TCatalog>([Environment], environment);

    public static SchemaShape.Column ScalarColumn(string name, DataViewType type) => ScalarColumn(name, type, isKey: false, null);

    public static SchemaShape.Column AsUInt32Key(SchemaShape.Column key) =>
        ScalarColumn(key.Name, NumberDataViewType.UInt32, isKey: true, key.Annotations);

    /// <summary>A linear or a Poisson regression model.</summary>
    public static TModel RegressionModel<TModel>(IHostEnvironment environment, VBuffer<float> weights, float bias)
        where TModel : RegressionModelParameters => New<TModel>([Environment, Weights, typeof(float)], environment, weights, bias);

    public static LinearBinaryModelParameters BinaryModel(IHostEnvironment environment, VBuffer<float> weights, float bias) =>
        New<LinearBinaryModelParameters>(
            [Environment, Weights, typeof(float), typeof(ModelStatisticsBase)],
            environment,
            weights,
            bias,
            null
        );

    /// <summary>The model with the calibrator that turns its score into 1/(1 + e^−score).</summary>
    public static CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator> Logistic(
        IHostEnvironment environment,
        LinearBinaryModelParameters model
    )
    {
        var calibrator = New<PlattCalibrator>([Environment, typeof(double), typeof(double)], environment, -1.0, 0.0);
        Type[] parts = [typeof(LinearBinaryModelParameters), typeof(PlattCalibrator)];
        var type = Type(Data, "Microsoft.ML.Calibrators.ParameterMixingCalibratedModelParameters`2").MakeGenericType(parts);
        return (CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator>)
            New(type, [Environment, .. parts], environment, model, calibrator);
    }

    /// <summary>A maximum entropy model, or a linear one, whose scores are Wx + b. Either needs two outputs or more.</summary>
    public static TModel MulticlassModel<TModel>(
        IHostEnvironment environment,
        VBuffer<float>[] weights,
        float[] biases,
        string[]? classNames
    )
        where TModel : LinearMulticlassModelParametersBase =>
        New<TModel>(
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
            classNames,
            null
        );

    /// <summary>
    /// The model that always predicts its only class. The constructor above refuses that, but this one, and loading, do not.
    /// </summary>
    public static MaximumEntropyModelParameters SingleClassModel(IHostEnvironment environment, int features, string[]? classNames) =>
        New<MaximumEntropyModelParameters>(
            [Environment, Weights, typeof(int), typeof(int), typeof(string[]), typeof(ModelStatisticsBase)],
            environment,
            new VBuffer<float>(1 + features, 0, null, null),
            1,
            features,
            classNames,
            null
        );

    /// <summary>The class names that a model was trained with, or null if it kept none.</summary>
    public static string[]? ClassNames(LinearMulticlassModelParametersBase model) =>
        (string[]?)Field(typeof(LinearMulticlassModelParametersBase), "_labelNames").GetValue(model);

    /// <summary>The binary model of each class.</summary>
    public static IEnumerable<object> SubModels(OneVersusAllModelParameters model) =>
        (IEnumerable<object>)Property(typeof(OneVersusAllModelParameters), "SubModelParameters").GetValue(model)!;

    public static RegressionPredictionTransformer<TModel> RegressionTransformer<TModel>(
        IHostEnvironment environment,
        TModel model,
        DataViewSchema schema,
        string features
    )
        where TModel : class =>
        New<RegressionPredictionTransformer<TModel>>(
            [Environment, typeof(TModel), typeof(DataViewSchema), typeof(string)],
            environment,
            model,
            schema,
            features
        );

    public static BinaryPredictionTransformer<TModel> BinaryTransformer<TModel>(
        IHostEnvironment environment,
        TModel model,
        DataViewSchema schema,
        string features
    )
        where TModel : class =>
        New<BinaryPredictionTransformer<TModel>>(
            [Environment, typeof(TModel), typeof(DataViewSchema), typeof(string), typeof(float), typeof(string)],
            environment,
            model,
            schema,
            features,
            0f,
            "Score"
        );

    public static MulticlassPredictionTransformer<TModel> MulticlassTransformer<TModel>(
        IHostEnvironment environment,
        TModel model,
        DataViewSchema schema,
        string features,
        string? label,
        string predictedLabel = "PredictedLabel"
    )
        where TModel : class =>
        New<MulticlassPredictionTransformer<TModel>>(
            [Environment, typeof(TModel), typeof(DataViewSchema), typeof(string), typeof(string), typeof(string), typeof(string)],
            environment,
            model,
            schema,
            features,
            label,
            "Score",
            predictedLabel
        );

    private static SchemaShape.Column ScalarColumn(string name, DataViewType type, bool isKey, SchemaShape? annotations) =>
        New<SchemaShape.Column>(
            [typeof(string), typeof(SchemaShape.Column.VectorKind), typeof(DataViewType), typeof(bool), typeof(SchemaShape)],
            name,
            SchemaShape.Column.VectorKind.Scalar,
            type,
            isKey,
            annotations
        );

    private static T New<T>(Type[] signature, params object?[] arguments) => (T)New(typeof(T), signature, arguments);

    private static object New(Type type, Type[] signature, params object?[] arguments) =>
        (type.GetConstructor(Any & ~BindingFlags.Static, signature) ?? throw Missing($"a constructor of {type.Name}")).Invoke(
            BindingFlags.DoNotWrapExceptions,
            null,
            arguments,
            null
        );

    private static Type Type(Assembly assembly, string name) => assembly.GetType(name) ?? throw Missing(name);

    private static PropertyInfo Property(Type type, string name) => type.GetProperty(name, Any) ?? throw Missing($"{type.Name}.{name}");

    private static FieldInfo Field(Type type, string name) => type.GetField(name, Any) ?? throw Missing($"{type.Name}.{name}");

    private static MethodInfo Method(Type type, string name, Type[] signature) =>
        type.GetMethod(name, Any, signature) ?? throw Missing($"{type.Name}.{name}");

    private static NotSupportedException Missing(string member) =>
        new(
            $"ProxSqn needs {member}, which ML.NET "
                + $"{Data.GetCustomAttribute<AssemblyInformationalVersionAttribute>()?.InformationalVersion} does not have. "
                + "Use Microsoft.ML 5.0.1 or 6.0.0, or a newer ProxSqn.ML, and do not trim ML.NET's assemblies."
        );
}
