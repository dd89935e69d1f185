<!-- A 12 kg satellite with three reaction wheels, free in space. The world's axes are ICRS's. -->
<mujoco model="satellite">
  <option gravity="0 0 0" timestep="0.005" integrator="RK4"/>
  <default>
    <geom contype="0" conaffinity="0"/>
    <joint damping="2e-7"/>
    <motor ctrlrange="-0.02 0.02"/>
  </default>
  <worldbody>
    <!-- The camera looks along the body's x. -->
    <body name="base_link">
      <freejoint/>
      <geom type="box" size="0.17 0.11 0.10" mass="11.4"/>
      <body pos="0.1 0 0">
        <joint name="wheel_x" axis="1 0 0"/>
        <geom type="cylinder" size="0.04 0.01" zaxis="1 0 0" mass="0.2"/>
      </body>
      <body pos="0 0.06 0">
        <joint name="wheel_y" axis="0 1 0"/>
        <geom type="cylinder" size="0.04 0.01" zaxis="0 1 0" mass="0.2"/>
      </body>
      <body pos="0 0 0.06">
        <joint name="wheel_z" axis="0 0 1"/>
        <geom type="cylinder" size="0.04 0.01" zaxis="0 0 1" mass="0.2"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor name="wheel_x" joint="wheel_x"/>
    <motor name="wheel_y" joint="wheel_y"/>
    <motor name="wheel_z" joint="wheel_z"/>
  </actuator>
</mujoco>
