using System.Diagnostics;

namespace ProxSqn.Tests;

/// <summary>The checkout's files, and programs that run in processes of their own.</summary>
internal static class Outside
{
    private static readonly DirectoryInfo Output = new(AppContext.BaseDirectory);

    public static string Root { get; } = Output.Parent.Parent.Parent.Parent.Parent.FullName;

    /// <summary>A helper project's assembly, built in the same configuration as the tests.</summary>
    public static string Program(string name) => Path.Combine(Root, "test", name, "bin", Output.Parent.Name, Output.Name, name + ".dll");

    public static (int ExitCode, string[] Lines, string Errors) Run(
        string command,
        string[] arguments,
        params (string Name, string Value)[] environment
    )
    {
        var start = new ProcessStartInfo(command, arguments)
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            RedirectStandardInput = true,
        };
        foreach (var (name, value) in environment)
            start.Environment[name] = value;
        using var process = Process.Start(start);
        var (output, errors) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        if (!process.WaitForExit(TimeSpan.FromMinutes(3)))
        {
            process.Kill(entireProcessTree: true);
            Assert.Fail($"{command} {string.Join(' ', arguments)} hung");
        }
        return (
            process.ExitCode,
            output.Result.Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries),
            errors.Result
        );
    }

    /// <summary>The lines that a helper project prints. It must succeed.</summary>
    public static string[] Dotnet(string name, string[] arguments, params (string Name, string Value)[] environment)
    {
        var (exitCode, lines, errors) = Run("dotnet", [Program(name), .. arguments], environment);
        Assert.True(exitCode == 0, errors);
        return lines;
    }
}

internal sealed class TemporaryFolder : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory("proxsqn-test").FullName;

    public string this[string name] => System.IO.Path.Combine(Path, name);

    public void Dispose() => Directory.Delete(Path, recursive: true);
}

/// <summary>Unlike <see cref="Progress{T}"/>, it reports at once and on the same thread.</summary>
internal sealed class Listener(Action<TrainingProgress> listen) : IProgress<TrainingProgress>
{
    public void Report(TrainingProgress value) => listen(value);
}
