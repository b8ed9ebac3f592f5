require "sidekiq"
require "sidekiq/cli"

Redis.silence_deprecations = true
REDIS = { url: "redis://127.0.0.1:#{ENV.fetch("PORT")}" }.freeze
Sidekiq.configure_client { |config| config.redis = REDIS }
Sidekiq.configure_server do |config|
  config.redis = REDIS
  config.options[:poll_interval_average] = 0.2
end

# Sidekiq adds up to ten seconds to a retry's delay, so the test moves retries forward itself.
class Job
  include Sidekiq::Worker
  sidekiq_options retry: 1

  def perform(name)
    Sidekiq.redis do |redis|
      raise "the first attempt fails" if redis.hincrby("attempts", name, 1) == 1 && name.include?("flaky")

      redis.sadd("done", [name])
    end
  end
end

if ARGV[0] == "enqueue"
  %w[first second].product(%w[plain flaky delayed], [0, 1, 2]).each do |queue, kind, number|
    Job.set(queue: queue).perform_in(kind == "delayed" ? 1 : 0, "#{queue}:#{kind}:#{number}")
  end
else
  require "sidekiq/api"
  Thread.new { loop { sleep 0.2; Sidekiq::RetrySet.new.retry_all } }
  Sidekiq::CLI.instance.parse(["--require", File::NULL, "--concurrency", "2", "--queue", ARGV[1]])
  Sidekiq::CLI.instance.run(boot_app: false)
end
