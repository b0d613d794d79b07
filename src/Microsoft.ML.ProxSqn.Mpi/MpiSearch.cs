using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Finds the MPI library: the one that is running already, or else the launcher's, or else any.</summary>
internal static class MpiSearch
{
    /// <summary>How the files of MPI libraries begin, vendors' variants such as libmpi_cray included.</summary>
    private static readonly string[] Prefixes = ["libmpi", "msmpi", "impi"];

    private static OSPlatform Platform =>
        OperatingSystem.IsWindows() ? OSPlatform.Windows
        : OperatingSystem.IsMacOS() ? OSPlatform.OSX
        : OSPlatform.Linux;

    public static MpiLibrary Load(string? path, MpiFamily? preferred)
    {
        KeepSignalsFromUcx();
        if (path is not null)
            return MpiLibrary.TryLoad(path) ?? throw NotFound([path], Platform);
        if (LoadedFiles().Where(MpiLibrary.IsRunning).Select(MpiLibrary.TryLoad).FirstOrDefault() is { } running)
            return running;
        var candidates = Candidates(Platform, preferred);
        return candidates.Select(MpiLibrary.TryLoad).FirstOrDefault(library => library is not null) ?? throw NotFound(candidates, Platform);
    }

    /// <summary>The names to try, in order. Both families are among them, as either can be built for either protocol.</summary>
    public static string[] Candidates(OSPlatform platform, MpiFamily? preferred)
    {
        if (platform == OSPlatform.Windows)
            return ["msmpi.dll", "impi.dll"];

        // The system's loader does not search Homebrew's folders, nor those of Fedora and its relatives.
        var (mpich, openMpi) =
            platform == OSPlatform.OSX
                ? (Homebrew("mpich", "libmpi.12.dylib"), Homebrew("open-mpi", "libmpi.40.dylib"))
                : (["libmpich.so.12", .. Fedora("mpich", "libmpi.so.12")], Fedora("openmpi", "libmpi.so.40"));
        string[] standard = platform == OSPlatform.OSX ? [] : ["libmpi_abi.so.1"];
        return preferred == MpiFamily.OpenMpi ? [.. openMpi, .. mpich, .. standard] : [.. mpich, .. openMpi, .. standard];

        static string[] Homebrew(string formula, string file) =>
            [file, $"/opt/homebrew/opt/{formula}/lib/{file}", $"/usr/local/opt/{formula}/lib/{file}"];

        static string[] Fedora(string package, string file) => [file, $"/usr/lib64/{package}/lib/{file}"];
    }

    public static DllNotFoundException NotFound(string[] tried, OSPlatform platform)
    {
        var install =
            platform == OSPlatform.Windows ? "Install Microsoft MPI, for example with 'winget install Microsoft.msmpi'"
            : platform == OSPlatform.OSX ? "Install Open MPI or MPICH, for example with 'brew install open-mpi'"
            : "Install MPICH or Open MPI, for example with 'apt-get install mpich' or 'dnf install mpich', or 'module load' your cluster's";
        return new DllNotFoundException(
            $"No MPI library was found (tried {string.Join(", ", tried)}). {install}, or pass the library's path to MpiCluster.Initialize."
        );
    }

    private static List<string> LoadedFiles()
    {
        using var process = Process.GetCurrentProcess();
        return
        [
            .. process
                .Modules.Cast<ProcessModule>()
                .Where(module => Prefixes.Any(prefix => module.ModuleName.StartsWith(prefix, StringComparison.OrdinalIgnoreCase)))
                .Select(module => module.FileName),
        ];
    }

    /// <summary>UCX, which both families may load, would otherwise take the signals that .NET turns into exceptions.</summary>
    private static unsafe void KeepSignalsFromUcx()
    {
        if (!NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "setenv", out var setenv))
            return;
        fixed (byte* name = "UCX_ERROR_SIGNALS\0"u8)
        fixed (byte* empty = "\0"u8)
            ((delegate* unmanaged<byte*, byte*, int, int>)setenv)(name, empty, 0);
    }
}
