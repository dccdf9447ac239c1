// A host that makes the calls of Delta Shell, in its order. Usage: mono shell_host.exe CONFIG
using System;
using System.Globalization;
using System.IO;
using System.Runtime.InteropServices;

static class ShellHost {
    const string Dll = "dimr_dll";
    const CallingConvention Cdecl = CallingConvention.Cdecl;

    [UnmanagedFunctionPointer(CallingConvention.StdCall)]
    delegate void Callback(string time, string message, uint level);

    [DllImport(Dll, CallingConvention = Cdecl)] static extern int initialize(string config);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern int update(double dt);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern int finalize();
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void get_start_time(ref double seconds);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void get_end_time(ref double seconds);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void get_current_time(ref double seconds);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void get_time_step(ref double seconds);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void get_var(string name, ref IntPtr value);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void set_var(string name, IntPtr value);
    [DllImport(Dll, CallingConvention = Cdecl)] static extern void set_logger_callback(Callback callback);

    static int messages, complaints;

    static void Hear(string time, string message, uint level) {
        if (time.Length == 23 && message.Length > 0) messages++;
        if (level >= 3) complaints++;
    }

    static void Check(bool condition, string what) {
        if (!condition) throw new Exception("not so: " + what);
    }

    // The value is spoilt before it is freed, so that a late read shows.
    static void Set(string name, byte[] value) {
        IntPtr buffer = Marshal.AllocHGlobal(8);
        Marshal.WriteInt64(buffer, -1);
        Marshal.Copy(value, 0, buffer, value.Length);
        set_var(name, buffer);
        Marshal.WriteInt64(buffer, -1);
        Marshal.FreeHGlobal(buffer);
    }

    static double Get(string name) {
        IntPtr preset = Marshal.AllocHGlobal(8), pointer = preset;
        Marshal.WriteInt64(preset, BitConverter.DoubleToInt64Bits(double.NaN));
        get_var(name, ref pointer);
        double value = BitConverter.Int64BitsToDouble(Marshal.ReadInt64(pointer));
        Marshal.FreeHGlobal(preset);
        return value;
    }

    static void Main(string[] arguments) {
        Callback callback = Hear;
        Set("debugLevel", BitConverter.GetBytes(3));
        Set("feedbackLevel", BitConverter.GetBytes(1));
        set_logger_callback(callback);
        Set("useMPI", new byte[] { 0 });
        Set("numRanks", BitConverter.GetBytes(1));
        Set("myRank", BitConverter.GetBytes(0));

        string config = Path.GetFullPath(arguments[0]), home = Directory.GetCurrentDirectory();
        Directory.SetCurrentDirectory(Path.GetDirectoryName(config));
        Check(initialize(Path.GetFileName(config)) == 0, "initialize succeeds");
        Directory.SetCurrentDirectory(home);

        double start = -1, end = -1, step = -1, now = -1;
        get_start_time(ref start);
        get_end_time(ref end);
        get_time_step(ref step);
        get_current_time(ref now);
        Check(start == 0 && end == 86400 && step == 60 && now == 0, "the clock is the river's");
        Set("controller/setpoint", BitConverter.GetBytes(4.0));

        while (now < end) {
            double before = now;
            Check(update(-1) == 0, "update succeeds");
            get_current_time(ref now);
            Check(now == before + step, "update(-1) takes one step");
            if (now % 7200 != 0) continue;
            double level = Get("river/weir/upstream_level");
            Console.WriteLine(string.Format(CultureInfo.InvariantCulture, "@{0} {1:G17}", now, level));
            GC.Collect();
        }
        Check(messages >= 1440 && complaints == 0, "the callback hears every step, and no complaint");
        Check(double.IsNaN(Get("river/unknown")) && complaints == 1, "an unknown name keeps the preset");
        Check(finalize() == 0, "finalize succeeds");
        Check(Directory.GetCurrentDirectory() == home, "the directory is the host's");

        set_logger_callback(null);
        GC.KeepAlive(callback);
        Check(update(-1) != 0 && complaints == 1, "a removed callback hears nothing");
    }
}
