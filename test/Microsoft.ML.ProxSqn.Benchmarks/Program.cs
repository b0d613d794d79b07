using ProxSqn.Benchmarks;

Table.WritesManual = args.Contains("--write");
args = Array.FindAll(args, argument => argument != "--write");
var benchmarks = new Dictionary<string, Action>
{
    ["pipelines"] = () => Pipelines.Run(GivenOr(Pipelines.Standard)),
    ["race"] = () => Race.Run(GivenOr([.. Problem.Standard, "cohort:cox:0.002"])),
    ["default"] = () => Race.RunDefault(GivenOr(Problem.Standard)),
    ["supports"] = () => LargeSupports.Run(GivenOr(LargeSupports.Standard)),
    ["outputs"] = SeveralOutputs.Run,
    ["concave"] = () => Concave.Run(GivenOr(Problem.Standard)),
    ["shapes"] = () => Shapes.Run(GivenOr(Shapes.Standard)),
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
    case [Pipelines.ChildCommand, var problem, var trainer]:
        Pipelines.RunChild(problem, trainer);
        return 0;
    case [Shapes.ChildCommand, var problem, var trainer]:
        Shapes.RunChild(problem, trainer);
        return 0;
    case [LargeSupports.ChildCommand, var problem, var threads]:
        LargeSupports.RunChild(problem, threads);
        return 0;
    case [var name, ..] when benchmarks.TryGetValue(name, out var benchmark):
        benchmark();
        return 0;
    default:
        Console.Error.WriteLine($"usage: test/benchmark [--write] [{string.Join(" | ", benchmarks.Keys)}] [DATA:LOSS[:L1[:L2[:raw]]] ...]");
        return 2;
}

string[] GivenOr(string[] standard) => args.Length > 1 ? args[1..] : standard;
