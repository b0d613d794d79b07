using ProxSqn.Benchmarks;

var problems = args.Skip(1).Any() ? args.Skip(1) : Problem.Standard;
var benchmarks = new Dictionary<string, Action>
{
    ["race"] = () => Race.Run(problems),
    ["default"] = () => Race.RunDefault(problems),
    ["kernels"] = KernelBenchmarks.Run,
    ["growth"] = Growth.Run,
    ["pictures"] = Pictures.Run,
};
switch (args)
{
    case []:
        foreach (var benchmark in benchmarks.Values)
            benchmark();
        return 0;
    case [Growth.ChildCommand, .. var shape]:
        Growth.RunChild(shape);
        return 0;
    case [var name, ..] when benchmarks.TryGetValue(name, out var benchmark):
        benchmark();
        return 0;
    default:
        Console.Error.WriteLine($"usage: test/benchmark [{string.Join(" | ", benchmarks.Keys)}] [DATA:LOSS[:L1[:L2[:raw]]] ...]");
        return 2;
}
