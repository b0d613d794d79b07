namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The cores that this process may run on, as Linux lists them. Launchers on Windows and macOS do not bind by default.</summary>
internal static class CoreAffinity
{
    private const string AllowedField = "Cpus_allowed_list:",
        Processors = "/sys/devices/system/cpu";

    /// <summary>Whether it is held to one core, with or without that core's other hardware threads, where there are more.</summary>
    /// <param name="read">The text of a file, or null if there is none.</param>
    public static bool IsOneCoreOfSeveral(Func<string, string?> read)
    {
        var field = read("/proc/self/status")?.Split('\n').FirstOrDefault(line => line.StartsWith(AllowedField, StringComparison.Ordinal));
        if (field?[AllowedField.Length..].Trim() is not { } allowed)
            return false;
        var first = allowed.Split(',', '-')[0];
        var isOneCore = allowed == first || allowed == List($"{Processors}/cpu{first}/topology/thread_siblings_list");

        // A container that has only one core is not the launcher's doing.
        var available =
            List("/sys/fs/cgroup/cpuset.cpus.effective") ?? List("/sys/fs/cgroup/cpuset/cpuset.cpus") ?? List($"{Processors}/online");
        return isOneCore && available is not null && available != allowed;

        string? List(string path) => read(path)?.Trim();
    }

    public static string? ReadIfPossible(string path)
    {
        try
        {
            return File.Exists(path) ? File.ReadAllText(path) : null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }
}
