# Two queues, a bulk push, a scheduled job, and one that fails and is retried.
require "sidekiq"
require "sidekiq/api"

$stdout.sync = true
Redis.silence_deprecations = true # Sidekiq 6.4 causes a warning per job
JOBS = Integer(ENV.fetch("JOBS"))

class Square
  include Sidekiq::Worker

  def perform(number)
    File.write(ENV.fetch("LEDGER"), "#{number}\n", mode: "a")
    Sidekiq.redis { |redis| redis.hset("squares", number, number * number) }
  end
end

class SecondTry < Square
  sidekiq_retry_in { 1 }

  def perform(number)
    raise "meant to fail" if Sidekiq.redis { |redis| redis.incr("tries") } == 1
    super
  end
end

unless Sidekiq.server?
  SecondTry.perform_async(0)
  Square.perform_in(1, 1)
  (2...JOBS / 2).each { |n| Square.set(queue: "critical").perform_async(n) }
  Square.perform_bulk((JOBS / 2...JOBS).map { |n| [n] })

  # The counts come from the workers' heartbeats, and include the failed try.
  sleep 0.2 until Sidekiq::Stats.new.processed > JOBS
  stats = Sidekiq::Stats.new
  counts = [stats.processed, stats.failed, stats.enqueued, stats.retry_size, stats.scheduled_size, stats.processes_size]
  abort "wrong statistics: #{counts}" unless counts == [JOBS + 1, 1, 0, 0, 0, 2]
  squares = Sidekiq.redis { |redis| redis.hgetall("squares") }
  abort "wrong results: #{squares}" unless squares == (0...JOBS).to_h { |n| [n.to_s, (n * n).to_s] }
  puts "Sidekiq #{Sidekiq::VERSION}, redis-rb #{Redis::VERSION}"
end
