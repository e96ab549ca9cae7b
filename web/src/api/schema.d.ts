// Generated from the OpenAPI document by `npm run types`.

export type paths = Record<string, never>;
export type webhooks = Record<string, never>;
export interface components {
    schemas: {
        AcquireAnyLock: {
            /** @default null */
            note?: string | null;
            /**
             * @description The target must have every one of these.
             * @default []
             */
            tags?: string[];
            /**
             * Format: double
             * @default null
             */
            ttl_s?: number | null;
            /**
             * Format: double
             * @default null
             */
            wait_s?: number | null;
        };
        AcquireLock: {
            /** @default null */
            note?: string | null;
            /**
             * Format: double
             * @description Seconds until the lock lapses unless it is renewed. Default 600.
             * @default null
             */
            ttl_s?: number | null;
            /**
             * Format: double
             * @description Seconds to wait in the queue. Default 0.
             * @default null
             */
            wait_s?: number | null;
        };
        AddBreakpoint: {
            /** @description A function or `file.c:line` stands for every copy of that code, and is resolved again at each load. */
            address: components["schemas"]["Location"];
            compare?: components["schemas"]["Comparison"] | null;
            /** @description An expression. A pass counts only if it is true. If it cannot be evaluated, the core stops and says why. */
            condition?: string | null;
            count?: components["schemas"]["Count"] | null;
            /** @description Use the CPU's debug registers, which change no code and so also work in ROM. */
            hardware?: boolean;
            kind?: components["schemas"]["BreakpointKind"];
            length?: components["schemas"]["Count"] | null;
            /** @description Text with `{expression}` in it. It becomes a `log` event, and the core goes on. */
            log?: string | null;
            mask?: components["schemas"]["Address"] | null;
            /** @description Switch it off once it has fired. */
            once?: boolean;
            skip?: components["schemas"]["Count"] | null;
        };
        AddToken: {
            name: string;
            role: components["schemas"]["Role"];
            /** @description Default: every target. */
            tags?: string[];
            /**
             * Format: double
             * @description Seconds until it expires. Default: never.
             */
            ttl_s?: number | null;
        };
        /** @description An address, as `0x` and 8 hex digits, or 16 on a 64-bit core. */
        Address: string;
        Assign: {
            /** @description What is changed: a variable, a part of one, or a register. */
            expression: string;
            frame?: components["schemas"]["Count"] | null;
            /** @description An expression too. It is converted as C would. */
            value: string;
        };
        AttachSymbols: {
            address?: components["schemas"]["Address"] | null;
            /** @description An ELF or ECOFF file, a PsyQ .SYM, a map of GNU ld or a list of addresses. */
            data: components["schemas"]["Data"];
            name?: string | null;
        };
        /** @description One user's entries of one kind are missing up to this one. */
        AuditCut: {
            /** Format: int64 */
            id: number;
            /** @description `request`, `refused`, `lock`, `token` or `server`. */
            kind: string;
            time: components["schemas"]["Timestamp"];
            user: string;
        };
        AuditEntry: {
            action: string;
            core?: string | null;
            /**
             * Format: int32
             * @description Equal requests in quick succession are one entry.
             */
            count: number;
            /** Format: int64 */
            id: number;
            /** @description The debugger, if it came from one. */
            program?: string | null;
            /** @description The error code, if it was not allowed. */
            refused?: string | null;
            target?: string | null;
            time: components["schemas"]["Timestamp"];
            user: string;
        };
        AuditList: {
            /** @description Where entries are no longer kept, for their age or their number. The latest hundred cuts. */
            cuts?: components["schemas"]["AuditCut"][];
            /** @description Newest first. */
            entries: components["schemas"]["AuditEntry"][];
        };
        BreakLock: Record<string, never>;
        Breakpoint: {
            address: components["schemas"]["Address"];
            compare?: components["schemas"]["Comparison"] | null;
            condition?: string | null;
            /** @description Where it is beside `address`, if its code has several copies. */
            copies?: components["schemas"]["Address"][];
            /** Format: int32 */
            count: number;
            /** @description It belongs to a debugger's connection and goes with it. */
            debugger: boolean;
            disabled?: boolean;
            hardware?: boolean;
            /** Format: int64 */
            hits: number;
            /** Format: int64 */
            id: number;
            kind: components["schemas"]["BreakpointKind"];
            /** Format: int32 */
            length: number;
            log?: string | null;
            /** @description Why its place cannot be found in the present program. It cannot fire until a load brings that back. */
            lost?: string | null;
            mask?: components["schemas"]["Address"] | null;
            once?: boolean;
            /** @description The name or line by which it was set. */
            place?: string | null;
            /**
             * Format: int32
             * @description Passes until it stops the core, as of the last stop.
             */
            remaining: number;
            source?: components["schemas"]["SourceLine"] | null;
            symbol?: string | null;
            user: string;
        };
        /** @enum {string} */
        BreakpointKind: "execute" | "read" | "write" | "access";
        BreakpointList: {
            breakpoints: components["schemas"]["Breakpoint"][];
        };
        /** @enum {string} */
        Capability: "read_memory" | "write_memory" | "read_registers" | "write_registers" | "halt" | "resume" | "step" | "step_over" | "run_to" | "breakpoints" | "watchpoints" | "disassemble" | "load" | "reset" | "console_input" | "save_state" | "configuration" | "threads" | "modules" | "gs_image" | "xgkick_trace" | "debug_control" | "break_function";
        CaptureFile: {
            /** @description A pcapng file. */
            data: components["schemas"]["Data"];
        };
        CaptureStatus: {
            /**
             * Format: int64
             * @description What they take of `max_bytes`.
             */
            bytes: number;
            /**
             * Format: int64
             * @description The oldest packets, which went to make room.
             */
            dropped_packets: number;
            /** Format: int64 */
            max_bytes: number;
            /**
             * Format: int64
             * @description The reads and writes that are kept.
             */
            packets: number;
            recording: boolean;
            started_at?: components["schemas"]["Timestamp"] | null;
        };
        /** @description What is left out stays as it is. */
        ChangeBreakpoint: {
            /** @description An empty text removes it. */
            condition?: string | null;
            enabled?: boolean | null;
            id: components["schemas"]["Count"];
            /** @description An empty text removes it. */
            log?: string | null;
        };
        Client: {
            /** @description The program or kind of connection, such as `dsedb` or `websocket`. */
            program: string;
            since: components["schemas"]["Timestamp"];
            user: string;
        };
        /**
         * @description How a watchpoint compares the address of an access with its own.
         * @enum {string}
         */
        Comparison: "above" | "at_or_above" | "below" | "at_or_below" | "outside" | "mask";
        /** @description What the target's debugger says of itself, under DBGP's names. */
        Configuration: {
            hdbg_area_addr: components["schemas"]["Address"];
            /** Format: int32 */
            hdbg_area_size: number;
            /** Format: int32 */
            major_ver: number;
            /** Format: int32 */
            mem_align: number;
            /** Format: int32 */
            mem_limit_align: number;
            /** Format: int32 */
            mem_limit_size: number;
            /** Format: int32 */
            minor_ver: number;
            /** Format: int32 */
            nbrkpt: number;
            /** Format: int32 */
            ncont: number;
            /** Format: int32 */
            nnext: number;
            /** Format: int32 */
            nreg: number;
            /** Format: int32 */
            nstep: number;
            /** Format: int32 */
            reg_size: number;
            state: components["schemas"]["RunState"];
            /** Format: int32 */
            target_id: number;
        };
        ConsoleOutput: {
            /** @description The exact bytes. */
            data: components["schemas"]["Data"];
            /**
             * Format: int64
             * @description Pass this as `after` to go on from here.
             */
            seq: number;
            text: string;
            /** @description Older output that was asked for is no longer kept. */
            truncated: boolean;
        };
        CoreStatus: {
            /**
             * Format: int32
             * @description 32 or 64.
             */
            address_bits?: number;
            arch: string;
            big_endian: boolean;
            capabilities: components["schemas"]["Capability"][];
            /** @description A breakpoint can be asked to use the debug registers. */
            hardware_breakpoints?: boolean;
            name: string;
            program?: components["schemas"]["ProgramStatus"] | null;
            /** @description The core that this one runs and stops with. */
            runs_with?: string | null;
            /** @description The first core that has the same memory, and so the same program. */
            shares_memory_with?: string | null;
            /** @description The first is the default. */
            spaces: components["schemas"]["Space"][];
            state: components["schemas"]["RunState"];
            stop?: components["schemas"]["Stop"] | null;
            /** @description The reason for each capability that the core lacks. */
            unsupported: {
                [key: string]: string;
            };
            word_addressed_below?: components["schemas"]["Address"] | null;
        };
        /** @description What a look has cost the program. */
        Cost: {
            /**
             * Format: double
             * @description The time spent on the link. The program was held up for at most this long.
             */
            busy_ms: number;
            /**
             * Format: int64
             * @description The bytes of memory that were read.
             */
            bytes: number;
            /**
             * Format: int32
             * @description At most this often was the core halted and resumed.
             */
            interruptions: number;
            /** @description The core was running. If not, it has cost nothing. */
            running: boolean;
        };
        /** @description A number, or a decimal or `0x` string. */
        Count: number | string;
        /** @description Bytes in Base64. */
        Data: string;
        DbgpRegister: {
            /** Format: int32 */
            kind: number;
            /** Format: int32 */
            number: number;
        };
        DescribeRegisters: Record<string, never>;
        Disassemble: {
            /** @default null */
            address?: components["schemas"]["Location"] | null;
            /** @default null */
            count?: components["schemas"]["Count"] | null;
        };
        Disassembly: {
            instructions: components["schemas"]["Instruction"][];
        };
        /** @description The answer of a command that has nothing to tell. */
        Done: Record<string, never>;
        /** @description A way to reach a target as a plain byte stream. */
        Door: {
            /** @enum {string} */
            kind: "deci2";
        } | {
            core: string;
            /** @enum {string} */
            kind: "gdb";
        } | {
            /** @enum {string} */
            kind: "console";
        };
        EndMaintenance: Record<string, never>;
        /**
         * @description What went wrong, for programs. These names never change.
         * @enum {string}
         */
        ErrorCode: "bad_request" | "unauthorized" | "forbidden" | "not_found" | "wrong_state" | "too_large" | "target_error" | "locked" | "busy" | "unsupported" | "link_down" | "timeout" | "internal";
        Evaluate: {
            /** @description In C's syntax. `$name` is a register. */
            expression: string;
            frame?: components["schemas"]["Count"] | null;
        };
        Event: components["schemas"]["EventKind"] & {
            /**
             * Format: int64
             * @description Rises with every event of this server, also across restarts.
             */
            seq: number;
            /** @description Null for a `gap`. */
            target?: string | null;
            time: components["schemas"]["Timestamp"];
            /** @description Who caused it, where someone did. */
            user?: string | null;
        };
        EventKind: (components["schemas"]["Stop"] & {
            core: string;
        } & {
            /** @enum {string} */
            type: "stopped";
        }) | {
            core: string;
            /** @enum {string} */
            type: "resumed";
        } | {
            core: string;
            state: components["schemas"]["RunState"];
            /** @enum {string} */
            type: "state";
        } | {
            /** @enum {string} */
            type: "reset";
        } | {
            channel: string;
            data: components["schemas"]["Data"];
            /** @description A character that is split between two events is whole in the second. */
            text: string;
            /** @enum {string} */
            type: "console";
        } | {
            action: components["schemas"]["LockAction"];
            lock?: components["schemas"]["LockStatus"] | null;
            queue: components["schemas"]["Waiter"][];
            /** @enum {string} */
            type: "lock";
        } | {
            error?: string | null;
            state: components["schemas"]["LinkState"];
            /** @enum {string} */
            type: "link";
        } | {
            clients: components["schemas"]["Client"][];
            /** @enum {string} */
            type: "clients";
        } | {
            breakpoints: components["schemas"]["Breakpoint"][];
            core: string;
            /** @enum {string} */
            type: "breakpoints";
        } | {
            address: components["schemas"]["Address"];
            core: string;
            /** Format: int32 */
            length: number;
            /** @enum {string} */
            type: "memory_written";
        } | {
            core: string;
            names: string[];
            /** @enum {string} */
            type: "registers_written";
        } | {
            core: string;
            /** Format: int64 */
            done: number;
            error?: string | null;
            name: string;
            /** Format: int64 */
            total: number;
            /** @enum {string} */
            type: "loading";
        } | {
            core: string;
            program: components["schemas"]["ProgramStatus"];
            /** @enum {string} */
            type: "program";
        } | {
            /** Format: int64 */
            breakpoint: number;
            core: string;
            text: string;
            /** @enum {string} */
            type: "log";
        } | {
            data: components["schemas"]["Data"];
            /** Format: int32 */
            flags: number;
            /** Format: int32 */
            offset: number;
            /** @enum {string} */
            type: "xgkick";
        } | {
            error?: string | null;
            name: string;
            /** @enum {string} */
            type: "command";
        } | {
            action: components["schemas"]["TargetAction"];
            /** @enum {string} */
            type: "target";
        } | {
            /** Format: int64 */
            after: number;
            /** @enum {string} */
            type: "gap";
        };
        EventList: {
            events: components["schemas"]["Event"][];
            /** @description The list ends at its limit, in events or in bytes. Ask again after `seq` for the rest. */
            more?: boolean;
            /**
             * Format: int64
             * @description Pass this as `after` to go on from here.
             */
            seq: number;
        };
        Excerpt: {
            /** Format: int32 */
            first_line: number;
            lines: string[];
        };
        FunctionShare: {
            /** @description Null for the code that no symbol covers. */
            function?: string | null;
            /** @description Its most frequent PC. */
            pc: components["schemas"]["Address"];
            /** Format: int32 */
            samples: number;
        };
        GetCapture: Record<string, never>;
        GetIdentity: Record<string, never>;
        GetTarget: Record<string, never>;
        /** @description A lock as the one who took it sees it. */
        Grant: {
            expires_at: components["schemas"]["Timestamp"];
            id: string;
            note: string;
            shared_with: string[];
            target: string;
            user: string;
        };
        Halt: Record<string, never>;
        Handler: {
            argument: components["schemas"]["Address"];
            /** @description `intc` or `dmac`. */
            controller: string;
            function: components["schemas"]["Address"];
            /** Format: int32 */
            mask: number;
            /** Format: int32 */
            number: number;
        };
        HandlerList: {
            handlers: components["schemas"]["Handler"][];
        };
        Identity: {
            /** @description `open` or `token`. */
            auth: string;
            role: components["schemas"]["Role"];
            /** @description The server's clock, against which locks expire. */
            time: components["schemas"]["Timestamp"];
            user: string;
            /** @description The server's version. */
            version: string;
        };
        Instruction: {
            address: components["schemas"]["Address"];
            /** @description In hex, in memory order. */
            bytes: string;
            source?: components["schemas"]["SourceLine"] | null;
            /** @description The symbol at this address, as `name` or `name+0x10`. */
            symbol?: string | null;
            target?: components["schemas"]["Address"] | null;
            target_symbol?: string | null;
            text: string;
        };
        KeptFrame: components["schemas"]["StackFrame"] & {
            excerpt?: components["schemas"]["Excerpt"] | null;
            /** @description Its arguments and locals. None has a `reference`. */
            variables: components["schemas"]["Variable"][];
        };
        KeptStop: components["schemas"]["StopSummary"] & {
            /** @description Why there are no more frames, if the last is not the outermost. */
            cut?: string | null;
            /** @description Innermost first. */
            frames: components["schemas"]["KeptFrame"][];
            /** @description The general bank. */
            registers: {
                [key: string]: components["schemas"]["Value"];
            };
        };
        LineAddress: {
            address: components["schemas"]["Address"];
            /** Format: int32 */
            line: number;
        };
        /** @enum {string} */
        LinkState: "up" | "connecting" | "down";
        LinkStatus: {
            /** @description Why the link is down or, while it is up, why the target does not answer. */
            error?: string | null;
            state: components["schemas"]["LinkState"];
        };
        ListAudit: {
            /**
             * Format: int64
             * @description Only entries with a lower id.
             * @default null
             */
            before?: number | null;
            /** @default null */
            limit?: components["schemas"]["Count"] | null;
            /** @default null */
            target?: string | null;
            /** @default null */
            user?: string | null;
        };
        ListBreakpoints: Record<string, never>;
        ListEvents: {
            /**
             * Format: int64
             * @description Only events with a greater `seq`. Default: all that are kept.
             * @default null
             */
            after?: number | null;
            /**
             * @description Types to leave out, such as `console`.
             * @default []
             */
            exclude?: string[];
            /** @default null */
            last?: components["schemas"]["Count"] | null;
            /** @default null */
            limit?: components["schemas"]["Count"] | null;
            /** @default null */
            target?: string | null;
        };
        ListHandlers: Record<string, never>;
        ListModules: Record<string, never>;
        ListSemaphores: Record<string, never>;
        ListSources: Record<string, never>;
        ListStops: Record<string, never>;
        ListSymbols: {
            /**
             * @description Only names that hold this text.
             * @default null
             */
            contains?: string | null;
            /** @default null */
            limit?: components["schemas"]["Count"] | null;
        };
        ListTargets: Record<string, never>;
        ListThreads: Record<string, never>;
        ListTokens: Record<string, never>;
        ListVariables: {
            /** @default null */
            count?: components["schemas"]["Count"] | null;
            /** @default null */
            frame?: components["schemas"]["Count"] | null;
            /**
             * @description The `reference` of a variable in the same frame. Its parts are listed instead of a scope.
             * @default null
             */
            of?: string | null;
            /** @default locals */
            scope?: components["schemas"]["VariableScope"];
            /** @default null */
            start?: components["schemas"]["Count"] | null;
        };
        LoadProgram: {
            address?: components["schemas"]["Address"] | null;
            /** @description The arguments after `argv[0]`. Repeat it for each in a query. */
            arg?: string[];
            data: components["schemas"]["Data"];
            /** @description Shown in the status, and passed as `argv[0]`. */
            name?: string | null;
            /** @description Start it once it is loaded. */
            run?: boolean;
            /** @description Read every byte back and compare it. */
            verify?: boolean;
        };
        LoadState: {
            slot: components["schemas"]["Count"];
        };
        LoadedModule: {
            address: components["schemas"]["Address"];
            /**
             * Format: int32
             * @description As in the list of modules.
             */
            id: number;
            /**
             * Format: int32
             * @description What its entry point has returned.
             */
            result?: number | null;
            state: components["schemas"]["ModuleState"];
        };
        Locate: {
            address: components["schemas"]["Location"];
        };
        /** @description A number, a decimal or `0x` string, `symbol`, `symbol+offset` or `file.c:line`. */
        Location: number | string;
        /** @enum {string} */
        LockAction: "acquired" | "renewed" | "shared" | "released" | "expired" | "broken" | "queued" | "left_queue";
        /** @enum {string} */
        LockMode: "auto" | "required" | "off";
        /** @description A lock as everyone sees it: without its id. */
        LockStatus: {
            automatic: boolean;
            expires_at?: components["schemas"]["Timestamp"] | null;
            note: string;
            shared_with: string[];
            since: components["schemas"]["Timestamp"];
            user: string;
        };
        LogIn: {
            token: string;
        };
        /** @description Why a target is out of service. */
        Maintenance: {
            /** @description A failed `on_release` made this mark. Anyone can still lock the target by name. */
            automatic: boolean;
            note: string;
            since: components["schemas"]["Timestamp"];
            /** @description The admin who took it out, or the holder after whom `on_release` failed. */
            user: string;
        };
        Match: {
            address: components["schemas"]["Address"];
            symbol?: string | null;
        };
        Memory: {
            address: components["schemas"]["Address"];
            data: components["schemas"]["Data"];
        };
        MemoryList: {
            /** @description As the target sends them: their layout is not published. */
            words: components["schemas"]["Value"][];
        };
        Module: {
            address: components["schemas"]["Address"];
            /** Format: int32 */
            bss_size: number;
            /** Format: int32 */
            data_size: number;
            entry: components["schemas"]["Address"];
            /** Format: int32 */
            flags: number;
            gp: components["schemas"]["Address"];
            /** Format: int32 */
            id: number;
            name: string;
            /** Format: int32 */
            text_size: number;
            version: string;
        };
        ModuleList: {
            modules: components["schemas"]["Module"][];
        };
        /** @enum {string} */
        ModuleState: "loaded" | "started" | "resident" | "removed";
        MonitorOutput: {
            output: string;
        };
        NewToken: components["schemas"]["Token"] & {
            /** @description What goes after `Bearer`. It is told only this once. */
            token: string;
        };
        Picture: {
            /** @description A PNG file. */
            data: components["schemas"]["Data"];
        };
        Place: {
            address: components["schemas"]["Address"];
            source?: components["schemas"]["SourceLine"] | null;
            symbol?: string | null;
        };
        Port: components["schemas"]["Door"] & {
            address: string;
        };
        Power: {
            action: components["schemas"]["PowerAction"];
        };
        /** @enum {string} */
        PowerAction: "on" | "off" | "cycle";
        /** @description A failed request, with a code for programs and words for people. */
        Problem: {
            code: components["schemas"]["ErrorCode"];
            /** @description The cause and what to do about it, for people. */
            detail: string;
        };
        Profile: {
            cost: components["schemas"]["Cost"];
            /** Format: double */
            elapsed_ms: number;
            /** @description The busiest first. */
            functions: components["schemas"]["FunctionShare"][];
            /**
             * Format: int32
             * @description Fewer than were asked for if the core stopped, or was mostly held up by conditions.
             */
            samples: number;
        };
        /** @description The executable that was last loaded or attached. */
        ProgramStatus: {
            entry: components["schemas"]["Address"];
            format: string;
            has_lines: boolean;
            module?: components["schemas"]["LoadedModule"] | null;
            name: string;
            /**
             * Format: int64
             * @description The bytes that loading it writes.
             */
            size: number;
            symbols: number;
        };
        ReadCapture: Record<string, never>;
        ReadConfiguration: Record<string, never>;
        ReadConsole: {
            /**
             * Format: int64
             * @description Only output after the event with this `seq`.
             * @default null
             */
            after?: number | null;
            /**
             * @description One terminal, such as `e0` or `i0` on a PS2. Default: all.
             * @default null
             */
            channel?: string | null;
        };
        ReadGsImage: {
            /** @default null */
            base?: components["schemas"]["Count"] | null;
            /** @default null */
            buffer_width?: components["schemas"]["Count"] | null;
            /** @default null */
            format?: components["schemas"]["Count"] | null;
            /** @default null */
            height?: components["schemas"]["Count"] | null;
            /** @default null */
            width?: components["schemas"]["Count"] | null;
            /** @default null */
            x?: components["schemas"]["Count"] | null;
            /** @default null */
            y?: components["schemas"]["Count"] | null;
        };
        ReadMemory: {
            address: components["schemas"]["Location"];
            /** @description Ask the target even if the answer is cached. */
            fresh?: boolean;
            length: components["schemas"]["Count"];
            /** @description Refuse I/O registers, where a read has effects, even to the lock holder. */
            no_io?: boolean;
            space?: components["schemas"]["Space"] | null;
            width?: components["schemas"]["Count"] | null;
        };
        ReadMemoryList: Record<string, never>;
        ReadRegisters: {
            /**
             * @description Ask the target even if the answer is cached.
             * @default false
             */
            fresh?: boolean;
            /**
             * @description A bank, or `all`. Default `general`.
             * @default null
             */
            group?: string | null;
            /**
             * @description Only these registers, from any bank.
             * @default []
             */
            names?: string[];
        };
        ReadSource: {
            /** @description A path from the debug information, or the end of one. */
            file: string;
        };
        ReadStack: {
            /** @default null */
            limit?: components["schemas"]["Count"] | null;
        };
        ReadStop: {
            id: components["schemas"]["Count"];
        };
        ReadThread: {
            id: components["schemas"]["Count"];
        };
        Register: {
            /** Format: int32 */
            bits: number;
            dbgp?: components["schemas"]["DbgpRegister"] | null;
            format: components["schemas"]["RegisterFormat"];
            group: string;
            name: string;
            writable: boolean;
        };
        /** @enum {string} */
        RegisterFormat: "integer" | "float" | "float_vector";
        RegisterTable: {
            /** @description In the order that suits a display. */
            registers: components["schemas"]["Register"][];
        };
        Registers: {
            registers: {
                [key: string]: components["schemas"]["Value"];
            };
        };
        ReleaseLock: {
            id: string;
        };
        Reload: Record<string, never>;
        /** @description The targets that a reload touched, by name. */
        Reloaded: {
            added: string[];
            changed: string[];
            /** @description Keys whose new values are not in force until the server is restarted. */
            needs_restart: string[];
            removed: string[];
        };
        RemoveBreakpoint: {
            id: components["schemas"]["Count"];
        };
        RenewLock: {
            id: string;
            note?: string | null;
            /**
             * Format: double
             * @description Default: as before.
             */
            ttl_s?: number | null;
        };
        Reset: {
            /** @default null */
            ee_boot?: components["schemas"]["Value"] | null;
            /** @default null */
            iop_boot?: components["schemas"]["Value"] | null;
            /**
             * @description A target with one kind of reset does that one.
             * @default hard
             */
            kind?: components["schemas"]["ResetKind"];
        };
        /** @enum {string} */
        ResetKind: "hard" | "soft";
        Resume: {
            /** @default null */
            until?: components["schemas"]["Location"] | null;
        };
        RevokeToken: {
            /** @description A token's id, or a user's name for all of that user's tokens. */
            id: string;
        };
        /** @enum {string} */
        Role: "viewer" | "operator" | "admin";
        RunMonitorCommand: {
            /** @description `help` lists those that the target has. */
            command: string;
        };
        /** @enum {string} */
        RunState: "running" | "stopped" | "unknown";
        Sample: {
            cost: components["schemas"]["Cost"];
            /** @description One for each expression. One that is wrong is not `available`, and its value says why. */
            values: components["schemas"]["Variable"][];
        };
        SaveState: {
            slot: components["schemas"]["Count"];
        };
        SearchMemory: {
            address: components["schemas"]["Location"];
            /** @description Bytes in hex and in memory order, where `??` is any byte. Give this or `text`. */
            bytes?: string | null;
            /** @description The range may hold no I/O registers. */
            length: components["schemas"]["Count"];
            limit?: components["schemas"]["Count"] | null;
            /** @description It is searched for in the console's encoding. */
            text?: string | null;
        };
        SearchResult: {
            cost: components["schemas"]["Cost"];
            matches: components["schemas"]["Match"][];
            next?: components["schemas"]["Address"] | null;
        };
        Semaphore: {
            /** Format: int32 */
            attributes: number;
            /** Format: int32 */
            count: number;
            /** Format: int32 */
            id: number;
            /** Format: int32 */
            max_count: number;
            /** Format: int32 */
            option: number;
            waiting_threads: number[];
        };
        SemaphoreList: {
            semaphores: components["schemas"]["Semaphore"][];
        };
        SetBreakFunction: {
            /** @default null */
            address?: components["schemas"]["Location"] | null;
        };
        SetDebugControl: {
            /** @description Whether the D bit in a microprogram stops the target. */
            enabled: boolean;
        };
        ShareLock: {
            /** @description Replaces the list; an empty one ends the sharing. */
            users: string[];
        };
        Source: {
            file: string;
            /** @description The lines that have code. */
            lines: components["schemas"]["LineAddress"][];
            /** @description As in the list of source files. */
            outdated?: boolean;
            /** @description Null until someone supplies it. The server never opens a path that an executable names. */
            text?: string | null;
        };
        SourceFile: {
            /** @description As the debug information spells it. */
            file: string;
            /** @description The supplied text is too short for this program, or was supplied for a build with other lines. */
            outdated?: boolean;
            supplied: boolean;
        };
        SourceLine: {
            file: string;
            /** Format: int32 */
            line: number;
        };
        SourceList: {
            files: components["schemas"]["SourceFile"][];
        };
        /** @enum {string} */
        Space: "main" | "data" | "micro" | "cog";
        Stack: {
            /** @description Why the callers of the last frame are not known, if it is not the outermost. */
            cut?: string | null;
            /** @description Innermost first. A frame's place in the list is its number. */
            frames: components["schemas"]["StackFrame"][];
            /** @description There are frames beyond the limit. */
            more: boolean;
        };
        StackFrame: {
            /** @description A readable name, such as `Player::update`. Null if no symbol covers the code. */
            function?: string | null;
            /** @description Its code lies within that of the next frame. */
            inlined: boolean;
            /** @description In a caller's frame, the return address. */
            pc: components["schemas"]["Address"];
            source?: components["schemas"]["SourceLine"] | null;
        };
        StartCapture: {
            /** @default null */
            max_bytes?: components["schemas"]["Count"] | null;
        };
        StartMaintenance: {
            /** @description What is wrong, for everyone to see. */
            note?: string;
        };
        Step: {
            /** @default instruction */
            by?: components["schemas"]["StepUnit"];
            /** @default null */
            count?: components["schemas"]["Count"] | null;
            /** @default null */
            frame?: components["schemas"]["Count"] | null;
            /**
             * @description Run until the function returns.
             * @default false
             */
            out?: boolean;
            /**
             * @description Count a call and all that it runs as one instruction, or as part of its line.
             * @default false
             */
            over?: boolean;
        };
        /** @enum {string} */
        StepUnit: "instruction" | "line";
        Stop: {
            /** @description The ids of the breakpoints that fired. */
            breakpoints: number[];
            data_address?: components["schemas"]["Address"] | null;
            /** @description The cause in words, such as the kind of exception. */
            detail?: string | null;
            /** Format: int32 */
            exit_code?: number | null;
            /**
             * Format: int64
             * @description Its id among the kept stops, if it is one.
             */
            kept?: number | null;
            pc?: components["schemas"]["Address"] | null;
            reason: components["schemas"]["StopReason"];
            source?: components["schemas"]["SourceLine"] | null;
            /**
             * Format: int32
             * @description The steps that were asked for and not made.
             */
            steps_left: number;
            /** @description The symbol at `pc`, as `name+0x10`. */
            symbol?: string | null;
        };
        StopCapture: Record<string, never>;
        StopList: {
            /** @description Newest first. */
            stops: components["schemas"]["StopSummary"][];
        };
        /** @enum {string} */
        StopReason: "halt" | "breakpoint" | "watchpoint" | "step" | "exception" | "exit" | "unknown";
        StopSummary: components["schemas"]["Stop"] & {
            core: string;
            /** Format: int64 */
            id: number;
            /** @description The name of the core's program at that time. */
            program?: string | null;
            time: components["schemas"]["Timestamp"];
            /** @description Who had set the core going. */
            user?: string | null;
        };
        Subscribe: {
            /**
             * Format: int64
             * @description Replay the events after this `seq` first. Default: new events only.
             * @default null
             */
            after?: number | null;
            /**
             * @description Types to leave out, such as `console`. A `gap` always comes.
             * @default []
             */
            exclude?: string[];
            /**
             * @description Default: every target. Naming a target also lists the user among its clients.
             * @default null
             */
            targets?: string[] | null;
        };
        Subscribed: {
            /**
             * Format: int64
             * @description Events after this one follow.
             */
            seq: number;
        };
        SupplySource: {
            data: components["schemas"]["Data"];
            /** @description A path from the debug information, or the end of one. */
            file: string;
        };
        Symbol: {
            address: components["schemas"]["Address"];
            function: boolean;
            /** @description As the linker spells it, if that differs. */
            linkage_name?: string | null;
            /** @description As the source spells it. */
            name: string;
            /** Format: int64 */
            size: number;
        };
        SymbolList: {
            symbols: components["schemas"]["Symbol"][];
            /** @description How many match, with those beyond the limit. */
            total: number;
        };
        TakeProfile: {
            /** @default null */
            interval_ms?: components["schemas"]["Count"] | null;
            /** @default null */
            samples?: components["schemas"]["Count"] | null;
        };
        TakeSample: {
            /** @description At most 16. While the core runs, they can name only globals. */
            expressions: string[];
            /** @description Halt a running core for the reads, as some targets need. That is control. */
            interrupt?: boolean;
        };
        /** @enum {string} */
        TargetAction: "added" | "changed" | "removed";
        TargetList: {
            /** @description Why targets may be missing, while this node has not met its farm. */
            incomplete?: string | null;
            /**
             * Format: int64
             * @description Subscribe after this to miss no change to the list.
             */
            seq: number;
            targets: components["schemas"]["TargetStatus"][];
        };
        TargetStatus: {
            /** @description Who is connected to this target. */
            clients: components["schemas"]["Client"][];
            cores: components["schemas"]["CoreStatus"][];
            /** @description Its link has worked at some time. A job that waits by tags then counts on its return. */
            has_worked?: boolean;
            link: components["schemas"]["LinkStatus"];
            lock?: components["schemas"]["LockStatus"] | null;
            lock_mode: components["schemas"]["LockMode"];
            maintenance?: components["schemas"]["Maintenance"] | null;
            name: string;
            /** @description The farm node that has its cable. */
            node?: string | null;
            /** @description The target's plain TCP ports, on the server that owns it. */
            ports: components["schemas"]["Port"][];
            /** @description The power actions that the config provides. */
            power: components["schemas"]["PowerAction"][];
            protocol: string;
            /** @description Who waits for the lock, first in line first. */
            queue: components["schemas"]["Waiter"][];
            tags: string[];
        };
        Thread: {
            entry: components["schemas"]["Address"];
            /** Format: int32 */
            id: number;
            pc: components["schemas"]["Address"];
            /** Format: int32 */
            priority: number;
            ra: components["schemas"]["Address"];
            /** Format: int32 */
            run_count: number;
            sp: components["schemas"]["Address"];
            /** @description `run`, `ready`, `wait`, `suspend`, `wait_suspend`, `dormant` or `unknown`. */
            status: string;
            /** Format: int32 */
            wait_id: number;
            /** @description `sleep` or `semaphore`, while it waits. */
            waits_for?: string | null;
            /** Format: int32 */
            wakeups: number;
        };
        ThreadContext: {
            registers: {
                [key: string]: components["schemas"]["Value"];
            };
            stack: components["schemas"]["Address"];
            /** Format: int32 */
            stack_size: number;
            thread: components["schemas"]["Thread"];
        };
        ThreadList: {
            threads: components["schemas"]["Thread"][];
        };
        /** @description A time in RFC 3339, in UTC. */
        Timestamp: string;
        /** @description All that is known of a token but its secret. */
        Token: {
            created_at: components["schemas"]["Timestamp"];
            expires_at?: components["schemas"]["Timestamp"] | null;
            id: string;
            /** @description The user that it stands for, who may have several. */
            name: string;
            revoked_at?: components["schemas"]["Timestamp"] | null;
            role: components["schemas"]["Role"];
            /** @description If there are any, only targets with one of these tags exist for it. */
            tags: string[];
        };
        TokenList: {
            /** @description Oldest first. */
            tokens: components["schemas"]["Token"][];
        };
        TraceXgkick: {
            /** @default null */
            count?: components["schemas"]["Count"] | null;
            /** @default null */
            flags?: components["schemas"]["Count"] | null;
            /** @default null */
            offset?: components["schemas"]["Count"] | null;
        };
        /** @description Up to 128 bits, as a `0x` string. Numbers and decimal strings work on input. */
        Value: string;
        Variable: {
            address?: components["schemas"]["Address"] | null;
            /** @description False if it is optimised out or cannot be read. */
            available: boolean;
            /**
             * Format: int64
             * @description For an array or a slice, its length.
             */
            elements?: number | null;
            /** @description An expression for it in the same frame, to watch it or to assign to it. */
            expression?: string | null;
            kind: components["schemas"]["VariableKind"];
            name: string;
            /**
             * Format: double
             * @description For an integer, a float, a boolean or an enum, its value as a number, which may be rounded.
             */
            number?: number | null;
            points_to?: components["schemas"]["Address"] | null;
            /** @description Set if it has parts. Pass it as `of` to list them. */
            reference?: string | null;
            /**
             * Format: int64
             * @description In bytes.
             */
            size?: number | null;
            type: string;
            /** @description Integers are decimal. What is not available says why, in angle brackets. */
            value: string;
        };
        /** @enum {string} */
        VariableKind: "argument" | "local" | "global" | "member" | "element" | "expression";
        VariableList: {
            /**
             * Format: int64
             * @description With those outside `start` and `count`.
             */
            total: number;
            variables: components["schemas"]["Variable"][];
        };
        /** @enum {string} */
        VariableScope: "locals" | "globals";
        Waiter: {
            note: string;
            since: components["schemas"]["Timestamp"];
            user: string;
        };
        WriteConsole: {
            /**
             * @description Default: the target's first terminal.
             * @default null
             */
            channel?: string | null;
            /** @default null */
            data?: components["schemas"]["Data"] | null;
            /**
             * @description Give this or `data`.
             * @default null
             */
            text?: string | null;
        };
        WriteMemory: {
            address: components["schemas"]["Location"];
            data: components["schemas"]["Data"];
            space?: components["schemas"]["Space"] | null;
            /** @description Read the bytes back and compare them. */
            verify?: boolean;
            width?: components["schemas"]["Count"] | null;
        };
        WriteRegisters: {
            /** @description Not needed: no name is in two banks. */
            group?: string | null;
            registers: {
                [key: string]: components["schemas"]["Value"];
            };
        };
    };
    responses: never;
    parameters: never;
    requestBodies: never;
    headers: never;
    pathItems: never;
}
export type $defs = Record<string, never>;
export type operations = Record<string, never>;
export interface methods {
    add_breakpoint: { params: components["schemas"]["AddBreakpoint"]; result: components["schemas"]["Breakpoint"] };
    add_token: { params: components["schemas"]["AddToken"]; result: components["schemas"]["NewToken"] };
    assign: { params: components["schemas"]["Assign"]; result: components["schemas"]["Variable"] };
    attach_symbols: { params: components["schemas"]["AttachSymbols"]; result: components["schemas"]["ProgramStatus"] };
    break_lock: { params: components["schemas"]["BreakLock"]; result: components["schemas"]["Done"] };
    change_breakpoint: { params: components["schemas"]["ChangeBreakpoint"]; result: components["schemas"]["Breakpoint"] };
    describe_registers: { params: components["schemas"]["DescribeRegisters"]; result: components["schemas"]["RegisterTable"] };
    disassemble: { params: components["schemas"]["Disassemble"]; result: components["schemas"]["Disassembly"] };
    end_maintenance: { params: components["schemas"]["EndMaintenance"]; result: components["schemas"]["Done"] };
    evaluate: { params: components["schemas"]["Evaluate"]; result: components["schemas"]["Variable"] };
    get_capture: { params: components["schemas"]["GetCapture"]; result: components["schemas"]["CaptureStatus"] };
    get_target: { params: components["schemas"]["GetTarget"]; result: components["schemas"]["TargetStatus"] };
    halt: { params: components["schemas"]["Halt"]; result: components["schemas"]["Stop"] };
    list_audit: { params: components["schemas"]["ListAudit"]; result: components["schemas"]["AuditList"] };
    list_breakpoints: { params: components["schemas"]["ListBreakpoints"]; result: components["schemas"]["BreakpointList"] };
    list_events: { params: components["schemas"]["ListEvents"]; result: components["schemas"]["EventList"] };
    list_handlers: { params: components["schemas"]["ListHandlers"]; result: components["schemas"]["HandlerList"] };
    list_modules: { params: components["schemas"]["ListModules"]; result: components["schemas"]["ModuleList"] };
    list_semaphores: { params: components["schemas"]["ListSemaphores"]; result: components["schemas"]["SemaphoreList"] };
    list_sources: { params: components["schemas"]["ListSources"]; result: components["schemas"]["SourceList"] };
    list_stops: { params: components["schemas"]["ListStops"]; result: components["schemas"]["StopList"] };
    list_symbols: { params: components["schemas"]["ListSymbols"]; result: components["schemas"]["SymbolList"] };
    list_targets: { params: components["schemas"]["ListTargets"]; result: components["schemas"]["TargetList"] };
    list_threads: { params: components["schemas"]["ListThreads"]; result: components["schemas"]["ThreadList"] };
    list_tokens: { params: components["schemas"]["ListTokens"]; result: components["schemas"]["TokenList"] };
    list_variables: { params: components["schemas"]["ListVariables"]; result: components["schemas"]["VariableList"] };
    load_program: { params: components["schemas"]["LoadProgram"]; result: components["schemas"]["ProgramStatus"] };
    load_state: { params: components["schemas"]["LoadState"]; result: components["schemas"]["Done"] };
    locate: { params: components["schemas"]["Locate"]; result: components["schemas"]["Place"] };
    lock: { params: components["schemas"]["AcquireLock"]; result: components["schemas"]["Grant"] };
    lock_any: { params: components["schemas"]["AcquireAnyLock"]; result: components["schemas"]["Grant"] };
    monitor: { params: components["schemas"]["RunMonitorCommand"]; result: components["schemas"]["MonitorOutput"] };
    power: { params: components["schemas"]["Power"]; result: components["schemas"]["Done"] };
    profile: { params: components["schemas"]["TakeProfile"]; result: components["schemas"]["Profile"] };
    read_capture: { params: components["schemas"]["ReadCapture"]; result: components["schemas"]["CaptureFile"] };
    read_configuration: { params: components["schemas"]["ReadConfiguration"]; result: components["schemas"]["Configuration"] };
    read_console: { params: components["schemas"]["ReadConsole"]; result: components["schemas"]["ConsoleOutput"] };
    read_gs_image: { params: components["schemas"]["ReadGsImage"]; result: components["schemas"]["Picture"] };
    read_memory: { params: components["schemas"]["ReadMemory"]; result: components["schemas"]["Memory"] };
    read_memory_list: { params: components["schemas"]["ReadMemoryList"]; result: components["schemas"]["MemoryList"] };
    read_registers: { params: components["schemas"]["ReadRegisters"]; result: components["schemas"]["Registers"] };
    read_source: { params: components["schemas"]["ReadSource"]; result: components["schemas"]["Source"] };
    read_stack: { params: components["schemas"]["ReadStack"]; result: components["schemas"]["Stack"] };
    read_stop: { params: components["schemas"]["ReadStop"]; result: components["schemas"]["KeptStop"] };
    read_thread: { params: components["schemas"]["ReadThread"]; result: components["schemas"]["ThreadContext"] };
    reload: { params: components["schemas"]["Reload"]; result: components["schemas"]["Reloaded"] };
    remove_breakpoint: { params: components["schemas"]["RemoveBreakpoint"]; result: components["schemas"]["Done"] };
    renew_lock: { params: components["schemas"]["RenewLock"]; result: components["schemas"]["Grant"] };
    reset: { params: components["schemas"]["Reset"]; result: components["schemas"]["Done"] };
    resume: { params: components["schemas"]["Resume"]; result: components["schemas"]["Done"] };
    revoke_token: { params: components["schemas"]["RevokeToken"]; result: components["schemas"]["TokenList"] };
    sample: { params: components["schemas"]["TakeSample"]; result: components["schemas"]["Sample"] };
    save_state: { params: components["schemas"]["SaveState"]; result: components["schemas"]["Done"] };
    search_memory: { params: components["schemas"]["SearchMemory"]; result: components["schemas"]["SearchResult"] };
    set_break_function: { params: components["schemas"]["SetBreakFunction"]; result: components["schemas"]["Done"] };
    set_debug_control: { params: components["schemas"]["SetDebugControl"]; result: components["schemas"]["Done"] };
    share_lock: { params: components["schemas"]["ShareLock"]; result: components["schemas"]["LockStatus"] };
    start_capture: { params: components["schemas"]["StartCapture"]; result: components["schemas"]["CaptureStatus"] };
    start_maintenance: { params: components["schemas"]["StartMaintenance"]; result: components["schemas"]["Maintenance"] };
    step: { params: components["schemas"]["Step"]; result: components["schemas"]["Stop"] };
    stop_capture: { params: components["schemas"]["StopCapture"]; result: components["schemas"]["CaptureStatus"] };
    subscribe: { params: components["schemas"]["Subscribe"]; result: components["schemas"]["Subscribed"] };
    supply_source: { params: components["schemas"]["SupplySource"]; result: components["schemas"]["Done"] };
    trace_xgkick: { params: components["schemas"]["TraceXgkick"]; result: components["schemas"]["Done"] };
    unlock: { params: components["schemas"]["ReleaseLock"]; result: components["schemas"]["Done"] };
    whoami: { params: components["schemas"]["GetIdentity"]; result: components["schemas"]["Identity"] };
    write_console: { params: components["schemas"]["WriteConsole"]; result: components["schemas"]["Done"] };
    write_memory: { params: components["schemas"]["WriteMemory"]; result: components["schemas"]["Done"] };
    write_registers: { params: components["schemas"]["WriteRegisters"]; result: components["schemas"]["Registers"] };
}
