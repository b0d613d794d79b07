// One sample for each family of tasks. Name some to run only those: dotnet run --project samples/Tasks -- counts
using Microsoft.ML;

var samples = new Dictionary<string, Action<MLContext>>
{
    ["robust"] = Robust.Run,
    ["interval"] = Interval.Run,
    ["counts"] = Counts.Run,
    ["survival"] = Survival.Run,
    ["binary"] = Binary.Run,
    ["multiclass"] = Multiclass.Run,
    ["outputs"] = Outputs.Run,
    ["negative-binomial"] = NegativeBinomial.Run,
    ["slope"] = Slope.Run,
    ["shapes"] = Shapes.Run,
    ["reading"] = Reading.Run,
};
if (args.Except(samples.Keys).Any())
{
    Console.Error.WriteLine($"The samples are: {string.Join(", ", samples.Keys)}.");
    return 2;
}
foreach (var name in args.Length > 0 ? args : [.. samples.Keys])
{
    Console.WriteLine($"== {name} ==");
    samples[name](new MLContext(seed: 1));
    Console.WriteLine();
}
return 0;
