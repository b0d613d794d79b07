using System.Globalization;
using System.Reflection;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Makes sure, before any row is read, that all ranks are about to solve the same problem in the same way.</summary>
internal static class RankAgreement
{
    private const string Featurizer = "Fit the featurizer once, save it, and load that file on every rank.";

    /// <summary>Options that concern one process alone.</summary>
    private static readonly string[] Local =
    [
        nameof(ProxSqnOptionsBase.NumberOfThreads),
        nameof(ProxSqnOptionsBase.MaximumMemoryInBytes),
        nameof(ProxSqnOptionsBase.SpillToDisk),
        nameof(ProxSqnOptionsBase.SpillFolder),
    ];

    /// <summary>Throws the same error on every rank if any two differ. Gives rank 0's seed, which all of them then use.</summary>
    public static int Check(
        Cluster cluster,
        ProxSqnOptionsBase options,
        bool isPath,
        int seed,
        TrainingInput input,
        ModelWeights? start,
        string? call
    )
    {
        var (names, width) = (input.Names, input.Width);
        List<Claim> claims =
        [
            new(
                "the trainer",
                $"{options.GetType().DeclaringType!.Name}.{call ?? (isPath ? "FitPath" : "Fit")}",
                "Make the same call on every rank."
            ),
            new(
                "whether there is validationData",
                Text(input.Basis == FoldBasis.ValidationData),
                "Give every rank some, even if it has no rows."
            ),
            new("the library's version", Version(typeof(RankAgreement).Assembly), "Deploy the same build to every machine."),
            new(
                "their vector instructions",
                Simd.Flavor,
                "Ranks must round alike: set DOTNET_EnableAVX512=0 (and DOTNET_EnableAVX512F=0 "
                    + "on .NET 8) on all of them, or use machines of one kind."
            ),
            new(
                "WithShapes",
                options.Shapes is { } shapes ? JsonSerializer.Serialize(shapes) : "none",
                "Make the same call on every rank."
            ),
            new("the number of features", Text(width), Featurizer),
            new("the slot names", Summary(names.Named.Select(slot => $"{slot.Index}:{slot.Name}")), Featurizer),
            new(
                "the one-hot columns",
                Summary(
                    options.GroupCategories || options.Shapes is not null
                        ? OneHotColumns.Ends(input.Schema[options.FeatureColumnName]).Select(end => Text(end))
                        : []
                ),
                $"Give every rank the same GroupCategories. {Featurizer}"
            ),
            new("the CustomLoss", TypeOf(options.GivenLoss), "Give every rank the same options."),
            new("the CustomPenalty", TypeOf(options.CustomPenalty), "Give every rank the same options."),
            new("the classes", Summary(names.Classes ?? []), Featurizer),
            new(
                "the starting model",
                Summary(
                    start
                        ?.Weights.SelectMany(row =>
                            row.Items().Where(item => item.Value != 0).Select(item => $"{item.Key}:{Text(item.Value)}")
                        )
                        .Concat(start.Biases.Select(bias => Text(bias)))
                        ?? []
                ),
                "Start every rank from the same model."
            ),
        ];
        foreach (
            var option in JsonSerializer
                .SerializeToNode(options, options.GetType(), Json)!
                .AsObject()
                .Where(option => !Local.Contains(option.Key))
        )
        {
            claims.Add(new Claim($"the option {option.Key}", option.Value?.ToJsonString() ?? "null", "Give every rank the same options."));
        }

        var all = Array.ConvertAll(cluster.Share(JsonSerializer.SerializeToUtf8Bytes(new Statement(seed, claims))), Parse);
        for (var i = 0; i < all[0].Claims.Count; i++)
        {
            var first = all[0].Claims[i];
            var other = Array.FindIndex(all, statement => statement.Claims[i] != first);
            if (other < 0)
                continue;
            throw new InvalidOperationException(
                ReportText.Printable(
                    $"The ranks disagree on {first.Topic}: rank 0 has {first.Value}, "
                        + $"but rank {other} has {all[other].Claims[i].Value}. {first.Cure}"
                )
            );
        }
        return all[0].Seed;
    }

    private static JsonSerializerOptions Json { get; } =
        new() { NumberHandling = System.Text.Json.Serialization.JsonNumberHandling.AllowNamedFloatingPointLiterals };

    /// <summary>This is the first exchange of bytes, so a transport that changes them shows here.</summary>
    private static Statement Parse(byte[] bytes)
    {
        try
        {
            return JsonSerializer.Deserialize<Statement>(bytes)!;
        }
        catch (JsonException error)
        {
            throw new InvalidOperationException(
                "A message from a rank arrived damaged. The Cluster's Sum(Span<long>) must add exactly, in 64-bit integers.",
                error
            );
        }
    }

    private static string Text(object value) => Convert.ToString(value, CultureInfo.InvariantCulture)!;

    private static string TypeOf(object? value) => value?.GetType().ToString() ?? "none";

    private static string Version(Assembly assembly) =>
        assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>()?.InformationalVersion ?? "";

    /// <summary>The first few items for a person to compare, and a hash of all of them.</summary>
    private static string Summary(IEnumerable<string> items)
    {
        var list = items.ToList();
        var hash = Convert.ToHexString(SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\0', list))), 0, 8);
        return list.Count == 0
            ? "none"
            : $"[{string.Join(", ", list.Take(4))}{(list.Count > 4 ? ", ..." : "")}] ({list.Count} in all, hash {hash})";
    }

    private sealed record Claim(string Topic, string Value, string Cure);

    private sealed record Statement(int Seed, List<Claim> Claims);
}
