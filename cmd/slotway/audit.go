package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/redis/go-redis/v9"
	redislog "github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/slotway/slotway/cmd/slotway/internal/audit"
	"github.com/slotway/slotway/internal/certs"
)

type auditFlags struct {
	server   string
	duration time.Duration
	tls      certs.Files
	json     bool
}

func newAuditCommand() *cobra.Command {
	var f auditFlags
	cmd := &cobra.Command{
		Use:   "audit (--redis address | capture-file | -)",
		Short: "Tell whether an application will work on a cluster",
		Long: "Audit reads the commands that an application sends to a standalone Redis, and reports\n" +
			"the least cross_slot mode that it needs and what would be weakened or refused.\n" +
			"It shows keys, never values. MONITOR slows a busy server while it runs.",
		Example: "  slotway audit --redis 127.0.0.1:6379 --duration 5m\n" +
			"  redis-cli monitor > capture.txt; slotway audit capture.txt",
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.server, "redis", "", "`address` to watch: host:port, redis://, rediss:// or unix:// (password in the URL or REDISCLI_AUTH)")
	flags.DurationVar(&f.duration, "duration", time.Minute, "how long to watch; Ctrl-C reports sooner")
	flags.StringVar(&f.tls.CA, "tls-ca", "", "PEM `file` of the authorities to trust")
	flags.StringVar(&f.tls.Cert, "tls-cert", "", "PEM `file` of a client certificate")
	flags.StringVar(&f.tls.Key, "tls-key", "", "PEM `file` of that certificate's key")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	return cmd
}

func (f *auditFlags) run(cmd *cobra.Command, args []string) (err error) {
	var report *audit.Report
	switch {
	case f.server != "" && len(args) == 0:
		report, err = f.watch(cmd)
	case f.server != "" || len(args) != 1:
		return errors.New("audit needs either --redis host:port or one capture file (- for standard input); see slotway audit --help")
	case cmd.Flags().Changed("duration") || f.tls != certs.Files{}:
		return errors.New("--duration and the --tls flags apply only with --redis")
	default:
		report, err = auditCapture(cmd, args[0])
	}
	switch {
	case report == nil:
		return err
	case f.json:
		return errors.Join(err, report.WriteJSON(cmd.OutOrStdout()))
	}
	return errors.Join(err, report.WriteTable(cmd.OutOrStdout()))
}

func auditCapture(cmd *cobra.Command, path string) (*audit.Report, error) {
	if path == "-" {
		return audit.Capture(cmd.InOrStdin(), cmd.ErrOrStderr())
	}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) && strings.Contains(path, ":") {
		// Not repeated, because it may be a URL with a password.
		return nil, errors.New("no such capture file; to watch a server, put --redis before its address")
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return audit.Capture(file, cmd.ErrOrStderr())
}

func (f *auditFlags) watch(cmd *cobra.Command) (*audit.Report, error) {
	if f.duration <= 0 {
		return nil, errors.New("--duration must be above zero, such as 5m")
	}
	server, err := f.serverOptions()
	if err != nil {
		return nil, err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	redislog.Disable()
	progress := progressLine{out: cmd.ErrOrStderr(), total: f.duration}
	defer progress.end()
	report, err := audit.Monitor(ctx, server, f.duration, progress.show)
	if err != nil {
		err = fmt.Errorf("audit %s: %w", server.Addr, err)
	}
	return report, err
}

func (f *auditFlags) serverOptions() (*redis.Options, error) {
	url := f.server
	if !strings.Contains(url, "://") {
		url = "redis://" + url
	}
	// The parser's errors quote the URL. An unescaped # or / in a password would pass part of it as the host.
	server, err := redis.ParseURL(url)
	if err != nil || strings.Contains(url, "#") {
		return nil, errors.New("--redis must be host:port, redis[s]://[user:password@]host:port or unix:///path, with any password percent-encoded")
	}
	server.Password = cmp.Or(server.Password, os.Getenv("REDISCLI_AUTH"))
	server.DB = 0 // MONITOR covers every database
	if f.tls == (certs.Files{}) {
		return server, nil
	}
	if server.TLSConfig == nil {
		return nil, errors.New("the --tls flags need a rediss:// address")
	}
	store, err := certs.Open(f.tls)
	if err != nil {
		return nil, err
	}
	name := server.TLSConfig.ServerName
	server.TLSConfig = store.ClientConfig()
	server.TLSConfig.ServerName = name
	return server, nil
}

// progressLine rewrites one line on a terminal, and elsewhere adds one every logInterval.
type progressLine struct {
	out        io.Writer
	total      time.Duration
	next       time.Duration
	unfinished bool
}

func (p *progressLine) show(elapsed time.Duration, commands int) {
	const logInterval = 10 * time.Second
	text := fmt.Sprintf("Watching: %s of %s, %d commands", elapsed.Round(time.Second), p.total, commands)
	if file, isFile := p.out.(*os.File); isFile && isatty.IsTerminal(file.Fd()) {
		fmt.Fprintf(p.out, "\r%s\x1b[K", text)
		p.unfinished = true
	} else if elapsed >= p.next {
		fmt.Fprintln(p.out, text)
		p.next += logInterval
	}
}

func (p *progressLine) end() {
	if p.unfinished {
		fmt.Fprintln(p.out)
	}
}
